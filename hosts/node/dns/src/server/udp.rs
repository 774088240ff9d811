//! DNS over UDP: the loop of one thread, which answers one socket a batch at a time.

use super::batch::{self, Batch};
use super::priority::Priority;
use crate::query::Query;
use crate::{Level, QueryChannel, Responder, Snapshot, Transport};
use arrayvec::ArrayVec;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A datagram that has been read, and is yet to be answered.
struct Pending<'a> {
    query: Option<Query<'a>>,
    source: IpAddr,
    reply: &'a mut Vec<u8>,
}

impl Pending<'_> {
    /// The address by which the client will be located.
    #[inline]
    fn client_address(&self) -> IpAddr {
        let subnet = self.query.as_ref().and_then(Query::subnet);
        subnet.map_or(self.source, |subnet| subnet.prefix.first())
    }
}

/// Answers until `stop` is set. The socket needs a read timeout for that to be noticed.
pub fn serve(
    mut batch: Batch,
    channel: &QueryChannel,
    level: Level,
    mut priority: Priority,
    stop: &AtomicBool,
) {
    let mut responder = Responder::new(channel.recorder()).at(level);
    while !stop.load(Relaxed) {
        priority.review();
        let received = batch.receive();
        if received > 0 {
            answer_all(&mut batch, &mut responder, &channel.snapshot());
            batch.send();
        }
    }
}

/// Writes a batch's replies. It reads every query first, so that their geo lookups wait for memory
/// together.
#[inline]
fn answer_all(batch: &mut Batch, responder: &mut Responder, snapshot: &Snapshot) {
    // The arrays are filled in place, since `collect` could copy them whole.
    let mut pending: ArrayVec<Pending<'_>, { batch::SIZE }> = ArrayVec::new();
    pending.extend(batch.exchanges().map(|exchange| Pending {
        query: Query::read(exchange.message),
        source: exchange.source,
        reply: exchange.reply,
    }));
    if pending.len() > 1
        && let Some(atlas) = &snapshot.mapping.atlas
    {
        let mut clients: ArrayVec<IpAddr, { batch::SIZE }> = ArrayVec::new();
        clients.extend(pending.iter().map(Pending::client_address));
        atlas.preload(&clients);
    }
    for datagram in &mut pending {
        let query = datagram.query.as_ref();
        responder.respond_to(
            snapshot,
            query,
            datagram.source,
            Transport::Udp,
            datagram.reply,
        );
    }
}
