//! Writes an answer's records, with their names compressed (RFC 1035, section 4.1.4).
//!
//! Only the names in NS, CNAME, SOA, PTR and MX data are touched. The data of every other type goes
//! out byte for byte (RFC 3597).

use crate::answer::{Answer, Record};
use crate::protocol::{HEADER_BYTES, POINTER, ROOT, class};
use crate::query::Query;
use crate::wire;
use donar_core::name::name_length;
use donar_core::zone::kind;

/// A pointer has 14 bits for its offset.
const FURTHEST_OFFSET: usize = 0x3fff;
/// The list of names is searched in order, so it is kept short. Later names go uncompressed.
const MOST_NAMES: usize = 128;
/// An MX record's preference, which comes before its name.
const PREFERENCE_BYTES: usize = 2;

/// Adds the answer's three sections to a reply that [`wire::begin`] has started. Returns whether
/// they fit in `room` bytes.
pub(crate) fn push_sections(
    out: &mut Vec<u8>,
    query: &Query<'_>,
    answer: &Answer<'_>,
    room: usize,
) -> bool {
    let mut writer = Writer {
        out,
        question: query.name(),
        written: Vec::new(),
    };
    writer.remember_question();
    let sections = [
        (wire::ANSWER_COUNT_AT, &answer.answers),
        (wire::AUTHORITY_COUNT_AT, &answer.authorities),
        (wire::ADDITIONAL_COUNT_AT, &answer.additionals),
    ];
    for (count_at, records) in sections {
        for record in records {
            writer.push_record(record);
            if writer.out.len() > room {
                return false;
            }
            wire::increment_count(writer.out, count_at);
        }
    }
    true
}

struct Writer<'a> {
    out: &'a mut Vec<u8>,
    /// The question's name, as sent.
    question: &'a [u8],
    /// The names that are in the reply, each with its offset.
    written: Vec<(&'a [u8], usize)>,
}

impl<'a> Writer<'a> {
    fn remember_question(&mut self) {
        let mut start = 0;
        while let Some(&length) = self.question.get(start).filter(|length| **length != ROOT) {
            self.written
                .push((&self.question[start..], HEADER_BYTES + start));
            start += 1 + usize::from(length);
        }
    }

    fn push_record(&mut self, record: &'a Record<'_>) {
        let owner = record.owner.bytes();
        // Resolvers that mix the case of a question expect it back.
        if owner.eq_ignore_ascii_case(self.question) {
            self.push_name(self.question);
        } else {
            self.push_name(owner);
        }
        self.out.extend(record.kind.to_be_bytes());
        self.out.extend(class::INTERNET.to_be_bytes());
        self.out.extend(record.ttl.to_be_bytes());
        let length_at = self.out.len();
        self.out.extend([0, 0]);
        let data_at = self.out.len();
        self.push_data(record.kind, &record.data);
        // Data that is too long for this field makes the reply too long as well.
        let length = (self.out.len() - data_at) as u16;
        self.out[length_at..data_at].copy_from_slice(&length.to_be_bytes());
    }

    fn push_data(&mut self, kind: u16, data: &'a [u8]) {
        let (bytes_before, names) = match kind {
            kind::NS | kind::CNAME | kind::PTR => (0, 1),
            kind::SOA => (0, 2),
            kind::MX => (PREFERENCE_BYTES, 1),
            _ => (0, 0),
        };
        let (before, mut rest) = data.split_at(bytes_before.min(data.len()));
        self.out.extend_from_slice(before);
        for _ in 0..names {
            let Some(length) = name_length(rest) else {
                break;
            };
            let (name, after) = rest.split_at(length);
            self.push_name(name);
            rest = after;
        }
        self.out.extend_from_slice(rest);
    }

    /// Writes a name's labels, as far as an ending that the reply already has in the same case.
    fn push_name(&mut self, mut name: &'a [u8]) {
        while name[0] != ROOT {
            if let Some(&(_, offset)) = self.written.iter().find(|(known, _)| *known == name) {
                let [high, low] = (offset as u16).to_be_bytes();
                self.out.extend([POINTER | high, low]);
                return;
            }
            if self.out.len() <= FURTHEST_OFFSET && self.written.len() < MOST_NAMES {
                self.written.push((name, self.out.len()));
            }
            let (label, rest) = name.split_at(1 + usize::from(name[0]));
            self.out.extend_from_slice(label);
            name = rest;
        }
        self.out.push(ROOT);
    }
}
