//! Sends a large update to every peer ahead of the log.
//!
//! The log reaches each follower in order, so a plugin in it would hold up every later update for
//! as long as it travels. Instead peers first get its bytes to hold, beside the log. The calls that
//! then contain those bytes are abridged: they carry a hash in their place.

use super::{Link, Links};
use crate::messages::{Call, LARGEST_BYTES, Piece};
use crate::{TICK, lock};
use aws_lc_rs::digest::{SHA256, digest};
use donar_core::id::NodeId;
use donar_core::limits::transfer_time;
use donar_core::wire::Version;
use std::collections::VecDeque;
use std::sync::{Arc, MutexGuard};
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

/// Anything larger takes more than one round trip on a new link.
pub const LARGE_BYTES: usize = 32 << 10;
/// Losing held bytes costs only time, since the call is then sent whole.
const MOST_HELD_BYTES: usize = 64 << 20;
const HOLDING_TIME: Duration = Duration::from_secs(300);
/// Held bytes are searched for by their start, which has the update's id.
const START_BYTES: usize = 256;
/// Round trips that a peer gets on top of the time for the bytes.
const ROUND_TRIPS_OF_GRACE: u32 = 8;

impl Links {
    /// Returns once every peer holds the bytes, has gone silent, or has had its time.
    ///
    /// A majority would be enough for the log. But a far peer would then get the bytes in the log
    /// after all, and every update taken there would wait for them.
    pub async fn send_ahead(self: &Arc<Self>, bytes: Vec<u8>) {
        // The other half of the update's time is for the log.
        let patience =
            transfer_time(bytes.len()) / 2 + ROUND_TRIPS_OF_GRACE * self.longest_round_trip();
        let call = Arc::new(Call::Hold(bytes.clone()));
        let mut sending = JoinSet::new();
        let peers = self.peers().presence.peers();
        for peer in peers {
            if let Some(link) = self.live_link(peer)
                && link.version > Version::V1
            {
                sending.spawn(self.clone().call_while_heard(peer, link, call.clone()));
            }
        }
        if !sending.is_empty() {
            self.held().keep(bytes);
            let _ = tokio::time::timeout(patience, sending.join_all()).await;
        }
    }

    async fn call_while_heard(self: Arc<Self>, peer: NodeId, link: Link, call: Arc<Call>) {
        let silence = async {
            while self.live_link(peer).is_some() {
                tokio::time::sleep(TICK).await;
            }
        };
        tokio::select! {
            _ = link.call(&call) => {}
            () = silence => {}
        }
    }

    pub fn held(&self) -> MutexGuard<'_, Held> {
        lock(&self.held)
    }
}

/// What was sent ahead lately, by this node or to it. The oldest comes first.
#[derive(Default)]
pub struct Held(VecDeque<Part>);

struct Part {
    hash: Vec<u8>,
    bytes: Vec<u8>,
    since: Instant,
}

impl Held {
    pub fn keep(&mut self, bytes: Vec<u8>) {
        let hash = digest(&SHA256, &bytes).as_ref().to_vec();
        self.0.push_back(Part {
            hash,
            bytes,
            since: Instant::now(),
        });
        while self.0.iter().map(|part| part.bytes.len()).sum::<usize>() > MOST_HELD_BYTES {
            self.0.pop_front();
        }
    }

    pub fn expire(&mut self) {
        self.0.retain(|part| part.since.elapsed() < HOLDING_TIME);
    }

    /// The call in pieces, with a hash for each held part. `None` if it contains nothing that is
    /// held.
    pub fn abridge(&self, call: &[u8]) -> Option<Vec<Piece>> {
        if call.len() <= LARGE_BYTES {
            return None;
        }
        let mut found: Vec<(usize, &Part)> = self
            .0
            .iter()
            .filter_map(|part| Some((part.position_in(call)?, part)))
            .collect();
        if found.is_empty() {
            return None;
        }
        found.sort_by_key(|(start, _)| *start);
        let mut pieces = Vec::new();
        let mut covered = 0;
        for (start, part) in found {
            if start >= covered {
                pieces.push(Piece::Bytes(call[covered..start].to_vec()));
                pieces.push(Piece::Held(part.hash.clone()));
                covered = start + part.bytes.len();
            }
        }
        pieces.push(Piece::Bytes(call[covered..].to_vec()));
        Some(pieces)
    }

    /// The call that the pieces stand for. `None` if one is not held, or the whole would be too
    /// large.
    pub fn expand(&self, pieces: &[Piece]) -> Option<Vec<u8>> {
        let mut call = Vec::new();
        for piece in pieces {
            match piece {
                Piece::Bytes(bytes) => call.extend(bytes),
                Piece::Held(hash) => {
                    call.extend(&self.0.iter().find(|part| part.hash == *hash)?.bytes)
                }
            }
            if call.len() > LARGEST_BYTES {
                return None;
            }
        }
        Some(call)
    }
}

impl Part {
    fn position_in(&self, call: &[u8]) -> Option<usize> {
        let position = memchr::memmem::find(call, self.bytes.get(..START_BYTES)?)?;
        call[position..]
            .starts_with(&self.bytes)
            .then_some(position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_abridged_call_expands_to_itself_only_where_its_parts_are_held() {
        let [first, second] = [1, 2].map(|byte| vec![byte; LARGE_BYTES]);
        let call = [&b"a"[..], &second, b"b", &first, b"c"].concat();
        let mut held = Held::default();
        assert_eq!(held.abridge(&call), None);
        // A retry holds the same bytes twice.
        for part in [first.clone(), second, first] {
            held.keep(part);
        }

        let pieces = held.abridge(&call).unwrap();
        assert_eq!(
            pieces
                .iter()
                .filter(|piece| matches!(piece, Piece::Bytes(bytes) if bytes.len() == 1))
                .count(),
            3
        );
        assert_eq!(held.expand(&pieces), Some(call));
        assert_eq!(Held::default().expand(&pieces), None);
    }
}
