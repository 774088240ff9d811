//! Resolves host names for the engine: in the zones that this node serves, or else by its resolver.
//!
//! So a name here needs no resolver, and works before its zone has been delegated.

use anyhow::{Context, Result, bail, ensure};
use donar_core::engine::{Found, Lookup};
use donar_core::plan::Family;
use donar_dns::{QueryChannel, Responder, Snapshot, Transport};
use donar_http::Outbound;
use hickory_proto::op::{Message, Query, ResponseCode};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

/// A longer chain of CNAMEs is taken for a loop.
const MOST_CNAMES: usize = 8;
/// How long addresses from the system's resolver hold, since it does not tell a TTL.
const SYSTEM_LIFETIME: Duration = Duration::from_secs(30);

/// Answers this node's own questions from its snapshot.
pub struct OwnZones(Responder);

/// What the zones that are served here say of a name.
pub enum Lead {
    Here(Found),
    /// It is this name elsewhere, for so long.
    Elsewhere(String, Duration),
}

impl OwnZones {
    pub fn new() -> Self {
        // No one reads this channel, so these questions count neither as queries nor as demand.
        Self(Responder::new(QueryChannel::default().recorder()))
    }

    /// Follows a name until it has addresses, or leaves the zones that are served here.
    pub fn follow(&mut self, snapshot: &Snapshot, name: &str) -> Result<Lead> {
        let mut name = Name::from_ascii(format!("{}.", name.trim_end_matches('.')))?;
        let mut lifetime = Duration::MAX;
        for _ in 0..=MOST_CNAMES {
            let v4 = self.ask(snapshot, &name, RecordType::A)?;
            let is_served =
                v4.metadata.authoritative || v4.metadata.response_code == ResponseCode::ServFail;
            if !is_served {
                let elsewhere = name.to_ascii().trim_end_matches('.').into();
                return Ok(Lead::Elsewhere(elsewhere, lifetime));
            }
            let cname = v4.answers.iter().find_map(|record| match &record.data {
                RData::CNAME(target) if record.name == name => Some((target.0.clone(), record.ttl)),
                _ => None,
            });
            let Some((target, ttl)) = cname else {
                let v6 = self.ask(snapshot, &name, RecordType::AAAA)?;
                let mut found = found_in(Ok(v4), Ok(v6))?;
                found.lifetime = found.lifetime.min(lifetime);
                return Ok(Lead::Here(found));
            };
            name = target;
            lifetime = lifetime.min(Duration::from_secs(ttl.into()));
        }
        bail!("it leads through more than {MOST_CNAMES} CNAMEs")
    }

    fn ask(&mut self, snapshot: &Snapshot, name: &Name, kind: RecordType) -> Result<Message> {
        let mut query = Message::query();
        query.add_query(Query::query(name.clone(), kind));
        let source = Ipv4Addr::LOCALHOST.into();
        let mut reply = Vec::new();
        self.0.respond(
            snapshot,
            &query.to_vec()?,
            source,
            Transport::Tcp,
            &mut reply,
        );
        Ok(Message::from_vec(&reply)?)
    }
}

/// Ends a lookup, by asking the resolver if need be. What is served here is public already, so
/// only the resolver's addresses have to pass the guard on private targets.
pub async fn finish(outbound: &Outbound, lookup: &Lookup, lead: Result<Lead>) -> Result<Found> {
    let (name, lifetime) = match lead? {
        Lead::Here(found) => return Ok(found),
        Lead::Elsewhere(name, lifetime) => (name, lifetime),
    };
    let mut found = ask_resolver(outbound, &name).await?;
    found.lifetime = found.lifetime.min(lifetime);
    if lookup.is_guarded() && !found.addresses.is_empty() {
        found
            .addresses
            .retain(|address| outbound.permit(*address).is_ok());
        ensure!(
            !found.addresses.is_empty(),
            "its addresses are private, and this node does not set allow_private_targets"
        );
    }
    Ok(found)
}

async fn ask_resolver(outbound: &Outbound, name: &str) -> Result<Found> {
    let Some(resolver) = outbound.resolver() else {
        let sockets = tokio::net::lookup_host((name, 0)).await?;
        let addresses: Vec<IpAddr> = sockets.map(|socket| socket.ip()).collect();
        ensure!(!addresses.is_empty(), "it has no address");
        return Ok(Found {
            addresses,
            lifetime: SYSTEM_LIFETIME,
            unanswered: None,
        });
    };
    let ask = |kind| async move {
        let reply = donar_resolver::ask(resolver, name, kind).await;
        reply.context("the node's resolver does not answer")
    };
    let (v4, v6) = tokio::join!(ask(RecordType::A), ask(RecordType::AAAA));
    found_in(v4, v6)
}

/// Puts the replies for IPv4 and IPv6 together. One with addresses is enough.
fn found_in(v4: Result<Message>, v6: Result<Message>) -> Result<Found> {
    let mut records = Vec::new();
    let mut failure = None;
    for (family, reply) in [(Family::V6, v6), (Family::V4, v4)] {
        match reply.and_then(answers_in) {
            Ok(answers) => records.extend(answers),
            Err(cause) => failure = Some((family, cause)),
        }
    }
    let addresses = records.iter().filter_map(|record| record.data.ip_addr());
    let addresses: Vec<IpAddr> = addresses.collect();
    if addresses.is_empty()
        && let Some((_, cause)) = failure
    {
        return Err(cause);
    }
    let ttl = records.iter().map(|record| record.ttl).min().unwrap_or(0);
    Ok(Found {
        addresses,
        lifetime: Duration::from_secs(ttl.into()),
        unanswered: failure.map(|(family, _)| family),
    })
}

fn answers_in(reply: Message) -> Result<Vec<Record>> {
    match reply.metadata.response_code {
        ResponseCode::NoError | ResponseCode::NXDomain => Ok(reply.answers),
        code => bail!("the answer is \"{code}\""),
    }
}
