//! Signed updates and their replies. `docs/protocol.md` describes the bytes.
//!
//! A client uses the oldest version that holds its request, and a node replies in the same.

use super::{Mirror, Version, v1, v2};
use crate::limits;
use crate::time::Timestamp;
use crate::update::{
    Credentials, Header, Refusal, Reply, Request, SIGNATURE_BYTES, Update, UpdateId, short_hash,
};
use alloc::{format, vec::Vec};

const UPDATE_MAGIC: [u8; 2] = *b"DU";
const REPLY_MAGIC: [u8; 2] = *b"DR";
/// An update is its magic, a byte for the version, the signature and then the signed body.
const BODY_START: usize = UPDATE_MAGIC.len() + 1 + SIGNATURE_BYTES;

/// The text that is signed with the body, so that a body of one version cannot pass for one of
/// another.
fn purpose(version: Version) -> &'static [u8] {
    match version {
        Version::V1 => b"DONAR update 1\0",
        Version::V2 => b"DONAR update 2\0",
    }
}

impl Credentials {
    /// The bytes to send. `nonce` is random, so that writers on one account need not coordinate.
    pub fn sign(&self, request: &Request, now: Timestamp, nonce: [u8; 8]) -> Vec<u8> {
        let header = Header {
            signer: self.key.public(),
            delegation: self.delegation.clone(),
            issued: now,
            nonce,
        };
        let (version, body) = match (v1::Header::of(&header), v1::Request::of(request)) {
            (Ok(header), Ok(request)) => (Version::V1, v1::to_bytes(&(header, request))),
            _ => {
                let header = v2::encode::<v2::Header, _>(&header);
                let request = v2::encode::<v2::Request, _>(request);
                (Version::V2, [header, request].concat())
            }
        };
        let signature = self.key.sign(purpose(version), &body);
        [&UPDATE_MAGIC[..], &[version as u8], &signature, &body].concat()
    }
}

impl UpdateId {
    /// The id of the update with these bytes.
    pub fn of(message: &[u8]) -> Self {
        Self(short_hash(message.get(BODY_START..).unwrap_or_default()))
    }
}

impl Update {
    /// Whether the bytes claim to be an update. Anything else deserves no reply at all.
    pub fn is_attempted(message: &[u8]) -> bool {
        message.starts_with(&UPDATE_MAGIC)
    }

    /// Reads an update, and checks its signature, its date and any delegation.
    pub fn open(message: &[u8], now: Timestamp) -> Result<Self, Refusal> {
        let Some([version, signed @ ..]) = message.strip_prefix(&UPDATE_MAGIC) else {
            return Err(Refusal::Malformed);
        };
        let version = Version::from_byte(*version).ok_or(Refusal::Version {
            supported: Version::LATEST as u8,
        })?;
        let (signature, body) = signed
            .split_at_checked(SIGNATURE_BYTES)
            .ok_or(Refusal::Malformed)?;
        let (header, request) = read_header(version, body).ok_or(Refusal::Malformed)?;
        if !header.signer.signed(purpose(version), body, signature) {
            return Err(Refusal::Forged);
        }
        if now.distance_to(header.issued) > limits::CLOCK_SKEW {
            return Err(Refusal::Expired { node_time: now });
        }
        let request = read_request(version, request)?;
        Self::authorised(header, UpdateId::of(message), request, now)
    }
}

/// Reads the header at the start of a body, and returns the bytes that follow it too.
fn read_header(version: Version, body: &[u8]) -> Option<(Header, &[u8])> {
    match version {
        Version::V1 => {
            let (header, rest) = postcard::take_from_bytes::<v1::Header>(body).ok()?;
            Some((header.into_model().ok()?, rest))
        }
        Version::V2 => {
            let (header, rest) = v2::take_from_bytes::<v2::Header>(body).ok()?;
            Some((header.into_model().ok()?, rest))
        }
    }
}

fn read_request(version: Version, bytes: &[u8]) -> Result<Request, Refusal> {
    match version {
        Version::V1 => v1::decode::<v1::Request, _>(bytes).map_err(|_| Refusal::Malformed),
        Version::V2 => v2::decode::<v2::Request, _>(bytes).map_err(|cause| {
            Refusal::Invalid(format!("this node cannot read the update: {cause}"))
        }),
    }
}

impl Reply {
    /// The bytes that answer `update`.
    pub fn encode(&self, update: &[u8]) -> Vec<u8> {
        let asked_in = update
            .get(UPDATE_MAGIC.len())
            .copied()
            .and_then(Version::from_byte);
        let (version, body) = match v1::encode::<v1::Reply, _>(self) {
            Ok(body) if asked_in != Some(Version::V2) => (Version::V1, body),
            _ => (Version::V2, v2::encode::<v2::Reply, _>(self)),
        };
        [
            &REPLY_MAGIC[..],
            &[version as u8],
            &UpdateId::of(update).0,
            &body,
        ]
        .concat()
    }

    /// Reads a reply, with the id of the update that it answers.
    pub fn decode(message: &[u8]) -> Option<(UpdateId, Self)> {
        let (version, rest) = message.strip_prefix(&REPLY_MAGIC)?.split_first()?;
        let (id, body) = rest.split_first_chunk()?;
        let reply = match Version::from_byte(*version)? {
            Version::V1 => v1::decode::<v1::Reply, _>(body),
            Version::V2 => v2::decode::<v2::Reply, _>(body),
        };
        Some((UpdateId(*id), reply.ok()?))
    }

    /// The UDP reply to `update`, if any. It is no larger than the update, so that a forged
    /// source address gains nothing. Only the first use of a signed change earns more.
    pub fn datagram_for(&self, update: &[u8]) -> Option<Vec<u8>> {
        let room = if matches!(self, Self::Done { .. }) {
            limits::DATAGRAM_BYTES
        } else {
            update.len()
        };
        [self, &Self::UseTcp]
            .into_iter()
            .map(|reply| reply.encode(update))
            .find(|bytes| bytes.len() <= room)
    }
}
