//! Frames of gossip. A frame is a four-byte length, and then a list of messages.

use super::v2;
use crate::messages::Dated;
use donar_core::Invalid;
use donar_core::gossip::Gossip;
use donar_core::wire::{self, TooNew, Version};
use serde_bytes::{ByteBuf, Bytes};
use std::time::Duration;

/// The bytes of one message.
pub fn encode(version: Version, news: &Dated) -> Result<Vec<u8>, TooNew> {
    match version {
        Version::V1 => wire::v1::encode::<wire::v1::Gossip, _>(&news.gossip),
        Version::V2 => Ok(wire::v2::encode::<v2::Dated, _>(news)),
    }
}

/// Joins messages from [`encode`].
pub fn frame(version: Version, messages: &[&[u8]]) -> Vec<u8> {
    let list = match version {
        Version::V1 => [wire::v1::to_bytes(&messages.len()), messages.concat()].concat(),
        // Each message is a string of bytes, so that one which cannot be read can be skipped.
        Version::V2 => {
            wire::v2::to_bytes(&Vec::from_iter(messages.iter().copied().map(Bytes::new)))
        }
    };
    [&(list.len() as u32).to_be_bytes()[..], &list].concat()
}

/// Reads a frame without its length. Version 1 has no dates, so its messages are dated zero.
pub fn decode(version: Version, list: &[u8]) -> Result<Vec<Result<Dated, Invalid>>, Invalid> {
    match version {
        Version::V1 => {
            let news = wire::v1::decode::<Vec<wire::v1::Gossip>, Vec<Gossip>>(list)?;
            let undated = |gossip| Dated {
                made: Duration::ZERO,
                gossip,
            };
            Ok(news.into_iter().map(undated).map(Ok).collect())
        }
        Version::V2 => {
            let messages: Vec<ByteBuf> = wire::v2::from_bytes(list)?;
            Ok(messages
                .iter()
                .map(|bytes| wire::v2::decode::<v2::Dated, _>(bytes))
                .collect())
        }
    }
}
