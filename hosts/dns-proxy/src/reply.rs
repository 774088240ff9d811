//! An upstream's reply, kept as its bytes so that signatures and unknown types pass unharmed.

use crate::{RECURSION_AVAILABLE, empty_reply};
use donar_core::proxy::{LONGEST_TTL, REACHED_FOR};
use donar_dns::query::{HEADER_BYTES, Query};
use donar_dns::{Transport, wire};
use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

/// A question in lower case, then a byte of the flags that change its answer.
pub type Key = Arc<[u8]>;

pub const DNSSEC_OK: u8 = 0x80;
pub const CHECKING_DISABLED: u8 = 0x10;
pub const AUTHENTIC: u8 = 0x20;
const DNAME: u16 = 39;
const LONGEST_CHAIN: usize = 32;
/// Other types pass unread, so that a parser's strictness loses no answer.
const CHECKED: [RecordType; 9] = {
    use RecordType::*;
    [A, AAAA, CNAME, MX, NS, PTR, SOA, SRV, TXT]
};
const MOST_ADDRESSES: usize = 32;

#[inline]
pub fn key<'a>(query: &Query<'_>, buffer: &'a mut [u8; 260]) -> &'a [u8] {
    let length = query.question.len();
    buffer[..length].copy_from_slice(query.question);
    buffer[..query.name().len()].make_ascii_lowercase();
    buffer[length] = query.flags as u8 & CHECKING_DISABLED
        | if query.edns.is_some_and(|edns| edns.dnssec_ok) {
            DNSSEC_OK
        } else {
            0
        };
    &buffer[..=length]
}

pub fn wants_signatures(key: &[u8]) -> bool {
    key.last().is_some_and(|flags| flags & DNSSEC_OK != 0)
}

pub fn asks_for_addresses(key: &[u8]) -> bool {
    matches!(key, [.., 0, 1 | 28, 0, 1, _])
}

#[derive(Clone)]
pub struct Reply {
    /// Without its OPT record.
    bytes: Box<[u8]>,
    ttl_offsets: Box<[u16]>,
    pub lifetime: Duration,
    pub is_signed: bool,
    /// It has records of the type asked for.
    pub is_positive: bool,
    /// No probe will improve on it.
    pub is_final: bool,
}

impl Reply {
    /// `None` unless it is well formed, and an answer or a denial from a recursive or authoritative server.
    pub fn read(mut bytes: Vec<u8>) -> Option<Self> {
        let count = |at: usize| {
            Some(usize::from(u16::from_be_bytes(
                *bytes.get(at..)?.first_chunk()?,
            )))
        };
        let (answers, authorities, additionals) = (count(6)?, count(8)?, count(10)?);
        let mut decoder = BinDecoder::new(&bytes);
        decoder.read_slice(HEADER_BYTES).ok()?;
        let question = hickory_proto::op::Query::read(&mut decoder).ok()?;
        let mut records: Vec<(Name, RecordType, Option<Name>)> = Vec::new();
        let (mut ttls, mut kinds, mut end) = (Vec::new(), Vec::new(), decoder.index());
        for index in 0..answers + authorities + additionals {
            let mut whole = decoder.clone(u16::try_from(decoder.index()).ok()?);
            let owner = Name::read(&mut decoder).ok()?;
            let at = decoder.index();
            let [k1, k2, _, _, t1, t2, t3, t4, l1, l2] =
                *decoder.read_slice(10).ok()?.unverified().first_chunk()?;
            let data = decoder
                .read_slice(u16::from_be_bytes([l1, l2]).into())
                .ok()?
                .unverified();
            let (kind, mut ttl) = (
                RecordType::from(u16::from_be_bytes([k1, k2])),
                i32::from_be_bytes([t1, t2, t3, t4]).max(0) as u32,
            );
            match kind {
                RecordType::OPT if index >= answers + authorities && t1 == 0 => break,
                RecordType::OPT => return None,
                RecordType::SOA if index >= answers => {
                    ttl = ttl.min(u32::from_be_bytes(*data.last_chunk()?))
                }
                _ => {}
            }
            ttls.push((u16::try_from(at + 4).ok()?, ttl.min(LONGEST_TTL)));
            let data = if CHECKED.contains(&kind) {
                Some(Record::read(&mut whole).ok()?.data)
            } else {
                None
            };
            let target = if let Some(RData::CNAME(target)) = data {
                Some(target.0)
            } else {
                None
            };
            records.extend((index < answers).then_some((owner, kind, target)));
            kinds.push(kind);
            end = decoder.index();
        }
        let (asked, code) = (question.query_type, bytes[3] & 0x0f);
        let alias_of = |name: &&Name| {
            records
                .iter()
                .find_map(|(owner, _, target)| target.as_ref().filter(|_| owner == *name))
        };
        let chain: Vec<&Name> = std::iter::successors(Some(&question.name), alias_of)
            .take(LONGEST_CHAIN)
            .collect();
        let is_positive = records.iter().any(|(owner, kind, _)| {
            chain.contains(&owner) && (*kind == asked || asked == RecordType::ANY)
        });
        let has_soa = kinds[answers..].contains(&RecordType::SOA);
        let is_referral = answers == 0
            && code == 0
            && !has_soa
            && bytes[2] & 0x04 == 0
            && (bytes[3] & 0x80 == 0 || authorities > 0);
        let is_beside_the_point = answers > 0 && code == 0 && !is_positive && chain.len() == 1;
        if !matches!(code, 0 | 3 | 6)
            || is_referral
            || is_beside_the_point
            || code != 0 && is_positive
        {
            return None;
        }
        bytes.truncate(end);
        bytes[10..12]
            .copy_from_slice(&((kinds.len() - answers - authorities) as u16).to_be_bytes());
        ttls.iter().for_each(|(at, ttl)| {
            bytes[usize::from(*at)..][..4].copy_from_slice(&ttl.to_be_bytes())
        });
        // RFC 2308: a denial without an SOA is not cached.
        let least = ttls
            .iter()
            .map(|(_, ttl)| *ttl)
            .min()
            .filter(|_| is_positive || has_soa)
            .unwrap_or(0);
        Some(Self {
            bytes: bytes.into(),
            ttl_offsets: ttls.into_iter().map(|(at, _)| at).collect(),
            lifetime: Duration::from_secs(least.into()),
            is_signed: kinds.contains(&RecordType::RRSIG),
            is_positive,
            is_final: true,
        })
    }

    pub fn of_text(query: &Query<'_>, lines: &[String]) -> Self {
        let mut bytes = Vec::new();
        wire::begin(&mut bytes, query, 0, ResponseCode::NoError);
        for line in lines
            .iter()
            .map(|line| &line.as_bytes()[..line.len().min(254)])
        {
            bytes.extend(
                [
                    0xc0,
                    12,
                    0,
                    16,
                    0,
                    3,
                    0,
                    0,
                    0,
                    0,
                    0,
                    line.len() as u8 + 1,
                    line.len() as u8,
                ]
                .iter()
                .chain(line),
            );
            bytes[7] += 1;
        }
        Self {
            bytes: bytes.into(),
            ttl_offsets: Box::default(),
            lifetime: Duration::ZERO,
            is_signed: false,
            is_positive: true,
            is_final: true,
        }
    }

    /// The addresses at the end of the question's chain of aliases, and no others that were slipped in.
    /// `None` if a record cannot be read.
    pub fn addresses(&self) -> Option<Vec<IpAddr>> {
        Some(
            self.chain()?
                .answers
                .iter()
                .filter_map(|record| record.data.ip_addr())
                .take(MOST_ADDRESSES)
                .collect(),
        )
    }

    /// With its aliases and these of its addresses alone, for no longer than a probe holds.
    pub fn narrowed_to(&self, addresses: &[IpAddr]) -> Option<Self> {
        let mut message = self.chain()?;
        message.answers.retain(|record| {
            record
                .data
                .ip_addr()
                .is_none_or(|address| addresses.contains(&address))
        });
        message
            .answers
            .iter_mut()
            .for_each(|record| record.ttl = record.ttl.min(REACHED_FOR.as_secs() as u32));
        (
            message.authorities,
            message.additionals,
            message.metadata.authentic_data,
        ) = (Vec::new(), Vec::new(), false);
        Self::read(message.to_vec().ok()?)
    }

    fn chain(&self) -> Option<Message> {
        let mut message = Message::from_vec(&self.bytes).ok()?;
        let (question, records) = (
            message.queries.first()?,
            std::mem::take(&mut message.answers),
        );
        let mut name = &question.name;
        for _ in 0..LONGEST_CHAIN {
            let Some((alias, target)) = records.iter().find_map(|record| match &record.data {
                RData::CNAME(target) if record.name == *name => Some((record, &target.0)),
                _ => None,
            }) else {
                break;
            };
            let made_it = |record: &&Record| {
                u16::from(record.record_type()) == DNAME && record.name.zone_of(&name.base_name())
            };
            message.answers.extend(
                records
                    .iter()
                    .find(made_it)
                    .into_iter()
                    .chain([alias])
                    .cloned(),
            );
            name = target;
        }
        message.answers.extend(
            records
                .iter()
                .filter(|record| {
                    record.name == *name && record.record_type() == question.query_type
                })
                .cloned(),
        );
        Some(message)
    }

    pub fn denies_the_name(&self) -> bool {
        self.bytes[3] & 0x0f == 3
    }

    pub fn provisional(self) -> Self {
        Self {
            is_final: false,
            ..self
        }
    }

    pub fn size(&self) -> usize {
        self.bytes.len() + 2 * self.ttl_offsets.len()
    }

    /// As the reply to a query with the same key.
    #[inline]
    pub fn write(
        &self,
        query: &Query<'_>,
        transport: Transport,
        ttl: impl Fn(u32) -> u32,
        out: &mut Vec<u8>,
    ) {
        let code = ResponseCode::from_low(self.bytes[3] & 0x0f);
        let understands =
            query.flags as u8 & AUTHENTIC != 0 || query.edns.is_some_and(|edns| edns.dnssec_ok);
        let authentic = if understands {
            self.bytes[3] & AUTHENTIC
        } else {
            0
        };
        wire::begin(out, query, RECURSION_AVAILABLE | u16::from(authentic), code);
        out[6..HEADER_BYTES].copy_from_slice(&self.bytes[6..HEADER_BYTES]);
        out.extend_from_slice(self.bytes.get(out.len()..).unwrap_or_default());
        for offset in &self.ttl_offsets {
            if let Some(field) = out
                .get_mut(usize::from(*offset)..)
                .and_then(<[u8]>::first_chunk_mut)
            {
                *field = ttl(u32::from_be_bytes(*field)).to_be_bytes();
            }
        }
        wire::finish(out, query, code, 0);
        if out.len()
            > if transport == Transport::Udp {
                wire::datagram_room(query)
            } else {
                u16::MAX.into()
            }
        {
            empty_reply(out, query, wire::TRUNCATED, code);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const QUERY: &[u8] = b"\0\x01\x01\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01";
    const RECORDS: &[u8] = b"\xc0\x0c\0\x05\0\x01\0\0\0\x3c\0\x03\x01b\0\xc0\x1f\0\x01\0\x01\0\0\0\x1e\0\x04\xc0\0\x02\x01\x01c\0\0\x01\0\x01\0\0\0\x1e\0\x04\xc0\0\x02\x02";

    fn sample() -> Vec<u8> {
        [b"\0\x01\x81\x80\0\x01\0\x03\0\0\0\0", &QUERY[12..], RECORDS].concat()
    }

    #[test]
    fn only_addresses_on_the_chain_count() {
        let reply = Reply::read(sample()).unwrap();
        assert_eq!(
            (reply.addresses().unwrap(), reply.lifetime.as_secs()),
            (vec![IpAddr::from([192, 0, 2, 1])], 30)
        );
    }

    #[test]
    fn a_narrowed_answer_keeps_the_dname_behind_its_alias() {
        let dname = b"\0\0\x27\0\x01\0\0\0\x3c\0\x03\x01x\0";
        let mut bytes = [&sample()[..], dname].concat();
        bytes[7] += 1;
        let narrowed = Reply::read(bytes)
            .unwrap()
            .narrowed_to(&[[192, 0, 2, 1].into()])
            .unwrap();
        let answers = Message::from_vec(&narrowed.bytes).unwrap().answers;
        assert_eq!(
            answers
                .iter()
                .map(|record| u16::from(record.record_type()))
                .collect::<Vec<_>>(),
            [DNAME, 5, 1]
        );
    }

    #[test]
    fn answers_to_something_else_contradictions_and_referrals_are_refused() {
        let reply = |header: &[u8], records: &[u8]| {
            Reply::read([b"\0\x01\x81", header, &QUERY[12..], records].concat())
        };
        assert!(reply(b"\x80\0\x01\0\x01\0\0\0\0", &RECORDS[31..]).is_none());
        assert!(reply(b"\x83\0\x01\0\x03\0\0\0\0", RECORDS).is_none());
        assert!(
            reply(
                b"\x80\0\x01\0\0\0\x01\0\0",
                b"\0\0\x02\0\x01\0\0\0\x01\0\x01\0"
            )
            .is_none()
        );
        assert!(
            reply(
                b"\x80\0\x01\0\x01\0\0\0\0",
                b"\xc0\x0c\0\x01\0\x01\0\0\0\x01\0\x01\0"
            )
            .is_none()
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 20_000, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]
        #[test]
        fn a_damaged_reply_is_refused_or_passed_on_with_its_question(edits in prop::collection::vec((2..67usize, any::<u8>()), 1..4), cut in 0..200usize) {
            let (mut bytes, mut out) = (sample(), Vec::new());
            edits.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            bytes.truncate(cut);
            if let Some(reply) = Reply::read(bytes) {
                let narrowed = reply.addresses().and_then(|addresses| reply.narrowed_to(&addresses));
                narrowed.unwrap_or(reply).write(&Query::read(QUERY).unwrap(), Transport::Udp, |ttl| ttl, &mut out);
                prop_assert_eq!(&out[12..19], &QUERY[12..]);
            }
        }
    }
}
