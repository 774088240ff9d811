//! Checks the bytes that an upstream sent, and finds what the cache must know about them.

use super::{LONGEST_CHAIN, Reply};
use crate::header;
use donar_core::proxy::LONGEST_TTL;
use donar_dns::query::HEADER_BYTES;
use donar_dns::wire;
use hickory_proto::op::{Message, Query, ResponseCode};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};
use std::iter::{repeat_n, successors};
use std::time::Duration;

/// The types whose data must parse. Others pass unread, so that a parser's strictness loses no
/// answer.
const CHECKED_TYPES: [RecordType; 9] = {
    use RecordType::*;
    [A, AAAA, CNAME, MX, NS, PTR, SOA, SRV, TXT]
};

/// The most that a client without EDNS takes.
const FITS_ANY_DATAGRAM: usize = 512;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Section {
    Answer,
    Authority,
    Additional,
}

/// What the proxy needs to know of one record.
struct Summary {
    section: Section,
    owner: Name,
    kind: RecordType,
    /// The TTL to serve, which may be less than the upstream's.
    ttl: u32,
    ttl_offset: u16,
    /// Where a CNAME leads.
    target: Option<Name>,
    /// The offset just past the record.
    end: usize,
}

impl Reply {
    /// Takes an upstream's message. `None` unless it is well formed, and an answer or a denial from
    /// a recursive or authoritative server.
    pub fn read(bytes: Vec<u8>) -> Option<Self> {
        let reply = Self::read_as_it_is(bytes)?;
        Some(reply.compressed().unwrap_or(reply))
    }

    /// The same reply with its names compressed, where that may save a client the trip over TCP.
    /// Only types that are known to come through the parser unchanged are written anew.
    fn compressed(&self) -> Option<Self> {
        if self.bytes.len() <= FITS_ANY_DATAGRAM {
            return None;
        }
        let message = Message::from_vec(&self.bytes).ok()?;
        let sections = [&message.answers, &message.authorities, &message.additionals];
        let mut records = sections.into_iter().flatten();
        if !records.all(|record| CHECKED_TYPES.contains(&record.record_type())) {
            return None;
        }
        let compressed = Self::read_as_it_is(message.to_vec().ok()?)?;
        let is_whole = compressed.ttl_offsets.len() == self.ttl_offsets.len();
        (is_whole && compressed.bytes.len() < self.bytes.len()).then_some(compressed)
    }

    fn read_as_it_is(mut bytes: Vec<u8>) -> Option<Self> {
        let mut decoder = BinDecoder::new(&bytes);
        decoder.read_slice(HEADER_BYTES).ok()?;
        let question = Query::read(&mut decoder).ok()?;
        let question_end = decoder.index();
        let records = read_records(&mut decoder, sections(&bytes))?;

        let (answers, others) = records.split_at(header::count(&bytes, header::ANSWER_COUNT));
        let chain = alias_chain(&question.name, answers);
        let is_positive = answers.iter().any(|record| {
            chain.contains(&&record.owner)
                && (record.kind == question.query_type || question.query_type == RecordType::ANY)
        });
        let has_alias = chain.len() > 1;
        let has_soa = others.iter().any(|record| record.kind == RecordType::SOA);
        let is_usable = match header::response_code(&bytes) {
            ResponseCode::NoError if answers.is_empty() => has_soa || !is_referral(&bytes),
            // Otherwise it answers some other question.
            ResponseCode::NoError => is_positive || has_alias,
            // Otherwise it contradicts itself.
            ResponseCode::NXDomain | ResponseCode::YXDomain => !is_positive,
            _ => false,
        };
        if !is_usable {
            return None;
        }

        keep_only(&records, question_end, &mut bytes);
        // RFC 2308: a denial without an SOA is not cached.
        let lifetime_secs = if is_positive || has_soa {
            records.iter().map(|record| record.ttl).min().unwrap_or(0)
        } else {
            0
        };
        let end_of = |section: Section| {
            let last = records.iter().rfind(|record| record.section <= section);
            last.map_or(question_end, |record| record.end)
        };
        Some(Self {
            bytes: bytes.into(),
            section_ends: [Section::Answer, Section::Authority].map(end_of),
            ttl_offsets: records.iter().map(|record| record.ttl_offset).collect(),
            lifetime: Duration::from_secs(lifetime_secs.into()),
            is_signed: records
                .iter()
                .any(|record| record.kind == RecordType::RRSIG),
            is_positive,
            is_final: true,
        })
    }
}

/// The section of each record that the header announces.
fn sections(message: &[u8]) -> impl Iterator<Item = Section> {
    let answers = header::count(message, header::ANSWER_COUNT);
    let authorities = header::count(message, header::AUTHORITY_COUNT);
    let additionals = header::count(message, header::ADDITIONAL_COUNT);
    repeat_n(Section::Answer, answers)
        .chain(repeat_n(Section::Authority, authorities))
        .chain(repeat_n(Section::Additional, additionals))
}

/// Reads up to the OPT record, which is meant for the proxy and not for its clients. `None` if a
/// record is malformed, or the OPT record is misplaced or reports an error.
fn read_records(
    decoder: &mut BinDecoder<'_>,
    sections: impl Iterator<Item = Section>,
) -> Option<Vec<Summary>> {
    let mut records = Vec::new();
    for section in sections {
        let mut from_start = decoder.clone(u16::try_from(decoder.index()).ok()?);
        let owner = Name::read(decoder).ok()?;
        let kind = RecordType::from(decoder.read_u16().ok()?.unverified());
        let _class = decoder.read_u16().ok()?;
        let ttl_offset = decoder.index();
        let ttl_field = decoder.read_u32().ok()?.unverified();
        let data_length = decoder.read_u16().ok()?.unverified();
        let data = decoder.read_slice(data_length.into()).ok()?.unverified();

        if kind == RecordType::OPT {
            let [extended_code, ..] = ttl_field.to_be_bytes();
            if section != Section::Additional || extended_code != 0 {
                return None;
            }
            break;
        }

        // RFC 2181: a TTL with its top bit set counts as zero.
        let mut ttl = ttl_field.cast_signed().max(0).cast_unsigned();
        if kind == RecordType::SOA && section != Section::Answer {
            // RFC 2308: the SOA's last field limits how long a denial holds.
            ttl = ttl.min(u32::from_be_bytes(*data.last_chunk()?));
        }
        let mut target = None;
        if CHECKED_TYPES.contains(&kind) {
            let record = Record::read(&mut from_start).ok()?;
            if let RData::CNAME(alias) = record.data {
                target = Some(alias.0);
            }
        }
        records.push(Summary {
            section,
            owner,
            kind,
            ttl: ttl.min(LONGEST_TTL),
            ttl_offset: u16::try_from(ttl_offset).ok()?,
            target,
            end: decoder.index(),
        });
    }
    Some(records)
}

/// The name asked for, then each name that its aliases lead to.
fn alias_chain<'a>(asked: &'a Name, answers: &'a [Summary]) -> Vec<&'a Name> {
    let target_of = |name: &&Name| {
        answers
            .iter()
            .filter(|record| record.owner == **name)
            .find_map(|record| record.target.as_ref())
    };
    successors(Some(asked), target_of)
        .take(LONGEST_CHAIN)
        .collect()
}

/// Whether a reply with no answer and no SOA means "ask elsewhere" rather than "no such type".
fn is_referral(message: &[u8]) -> bool {
    let flags = header::flags(message);
    let is_authoritative = flags & wire::AUTHORITATIVE != 0;
    let is_recursive = flags & header::RECURSION_AVAILABLE != 0;
    let has_authorities = header::count(message, header::AUTHORITY_COUNT) > 0;
    !is_authoritative && (!is_recursive || has_authorities)
}

/// Cuts the message off after these records, and writes their TTLs into it.
fn keep_only(records: &[Summary], question_end: usize, message: &mut Vec<u8>) {
    message.truncate(records.last().map_or(question_end, |record| record.end));
    let additionals = records
        .iter()
        .filter(|record| record.section == Section::Additional)
        .count();
    message[header::ADDITIONAL_COUNT].copy_from_slice(&(additionals as u16).to_be_bytes());
    for record in records {
        let ttl = record.ttl.to_be_bytes();
        message[usize::from(record.ttl_offset)..][..ttl.len()].copy_from_slice(&ttl);
    }
}
