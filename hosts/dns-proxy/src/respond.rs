//! Decides how a client's query is answered: with a refusal, from the cache, or after a lookup.

use crate::reply::{Reply, write_empty};
use crate::{Proxy, key, lock};
use donar_core::net::is_unroutable;
use donar_core::proxy::{COLD_TTL, warm_ttl};
use donar_dns::Transport;
use donar_dns::query::Query;
use hickory_proto::op::ResponseCode;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

const CLASS_CHAOS: u16 = 3;
/// `report.donar.` in wire form.
const REPORT_NAME: &[u8] = b"\x06report\x05donar\0";

impl Proxy {
    /// Returns false if upstreams must be asked. Otherwise `out` holds the reply, if one is due.
    pub(crate) fn respond_at_once(
        &self,
        message: &[u8],
        source: IpAddr,
        transport: Transport,
        out: &mut Vec<u8>,
    ) -> bool {
        out.clear();
        let Some(query) = Query::read(message) else {
            return true;
        };
        if !self.allows(source) {
            write_empty(out, &query, 0, ResponseCode::Refused);
        } else if asks_for_report(&query) && source.is_loopback() {
            let report = Reply::of_text(&query, &self.report().lines());
            report.write(&query, transport, |ttl| ttl, out);
        } else if let Some(code) = donar_dns::rejection_code(&query) {
            write_empty(out, &query, 0, code);
        } else {
            return self.respond_from_cache(&query, transport, out);
        }
        true
    }

    /// The reply to a query that [`Self::respond_at_once`] left unanswered.
    pub(crate) async fn respond_later(
        self: &Arc<Self>,
        message: &[u8],
        transport: Transport,
    ) -> Vec<u8> {
        let mut out = Vec::new();
        let Some(query) = Query::read(message) else {
            return out;
        };
        if let Some(upstream) = self.upstreams.tested_with(query.name()) {
            self.upstreams.mark_as_looping(upstream);
            write_empty(&mut out, &query, 0, ResponseCode::Refused);
            return out;
        }
        self.cold_answers.fetch_add(1, Relaxed);
        let key = key::of(&query, &mut [0; _]).into();
        match self.resolve(key).await {
            Some(reply) => {
                let longest_ttl = if reply.is_final { u32::MAX } else { COLD_TTL };
                reply.write(&query, transport, |ttl| ttl.min(longest_ttl), &mut out);
            }
            None => write_empty(&mut out, &query, 0, ResponseCode::ServFail),
        }
        out
    }

    #[inline]
    fn allows(&self, client: IpAddr) -> bool {
        let networks = &self.settings.allow;
        is_unroutable(client) || networks.iter().any(|network| network.contains(client))
    }

    /// Returns false if the cache has no live reply.
    #[inline]
    fn respond_from_cache(
        &self,
        query: &Query<'_>,
        transport: Transport,
        out: &mut Vec<u8>,
    ) -> bool {
        let cache = lock(&self.cache);
        let now = self.now();
        let mut buffer = [0; _];
        let Some(cached) = cache.get(key::of(query, &mut buffer)) else {
            return false;
        };
        if now >= cached.received + cached.reply.lifetime {
            return false;
        }
        let age = now.saturating_sub(cached.received);
        cached
            .reply
            .write(query, transport, |ttl| warm_ttl(ttl, age), out);
        self.warm_answers.fetch_add(1, Relaxed);
        true
    }
}

#[inline]
fn asks_for_report(query: &Query<'_>) -> bool {
    query.class == CLASS_CHAOS && query.name().eq_ignore_ascii_case(REPORT_NAME)
}
