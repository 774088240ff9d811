//! From one query's bytes to its reply's.

use crate::guard::{COOKIE_BYTES, Verdict};
use crate::lookup::{self, Answer};
use crate::query::Query;
use crate::{Level, Snapshot, wire};
use donar_core::plan::{Client, Family};
use donar_core::snapshot::ttl_of;
use donar_serving::{Lane, Tally};
use hickory_proto::op::{self, Message, OpCode, ResponseCode};
use hickory_proto::rr::RecordType;
use hickory_proto::serialize::binary::BinDecodable;
use std::net::IpAddr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

pub struct Responder {
    lane: Lane,
    level: Level,
    name: [u8; 255],
}

const INTERNET: u16 = 1;
const ANY_CLASS: u16 = 255;

/// A query that is fit to be answered.
struct Asked<'a> {
    query: &'a Query<'a>,
    client: Client,
    room: usize,
}

impl Responder {
    pub fn new(lane: Lane) -> Self {
        Self {
            lane,
            level: Level::Low,
            name: [0; 255],
        }
    }

    pub fn at(self, level: Level) -> Self {
        Self { level, ..self }
    }

    /// Leaves the reply in `out`, which stays empty if none is due.
    #[inline]
    pub fn respond(
        &mut self,
        snapshot: &Snapshot,
        message: &[u8],
        source: IpAddr,
        transport: Transport,
        out: &mut Vec<u8>,
    ) {
        self.respond_to(
            snapshot,
            Query::read(message).as_ref(),
            source,
            transport,
            out,
        );
    }

    #[inline]
    pub(crate) fn respond_to(
        &mut self,
        snapshot: &Snapshot,
        query: Option<&Query<'_>>,
        source: IpAddr,
        transport: Transport,
        out: &mut Vec<u8>,
    ) {
        out.clear();
        let Some(query) = query else {
            return self.lane.count(Tally::Ignored);
        };
        let (cookie, second) = (
            snapshot
                .guard
                .as_ref()
                .zip(query.edns.and_then(|edns| edns.cookie)),
            || (donar_system::now().0 / 1000) as u32,
        );
        let guard = snapshot
            .guard
            .as_ref()
            .filter(|_| transport == Transport::Udp);
        let verdict = guard.map_or(Verdict::Answer, |guard| {
            guard.judge(cookie.map(|(_, sent)| sent), source, second)
        });
        let tally = match (verdict, objection(query)) {
            (Verdict::Drop, _) => return self.lane.count(Tally::Limited),
            (Verdict::Slip, _) => empty_reply(out, query, wire::TRUNCATED, ResponseCode::NoError),
            // RFC 7873, section 5.4: a query with no question asks for a server cookie.
            (_, Some(ResponseCode::FormErr))
                if cookie.is_some() && query.question.is_empty() && !query.malformed =>
            {
                empty_reply(out, query, 0, ResponseCode::NoError)
            }
            (_, Some(code)) => empty_reply(out, query, 0, code),
            (_, None) => {
                let client = Client {
                    source,
                    subnet: query.subnet().map(|subnet| subnet.prefix),
                };
                let room = if transport == Transport::Udp {
                    wire::datagram_room(query)
                } else {
                    u16::MAX.into()
                };
                let asked = Asked {
                    query,
                    client,
                    room: room - cookie.map_or(0, |_| 4 + COOKIE_BYTES),
                };
                self.answer_service(snapshot, &asked, out)
                    .unwrap_or_else(|| self.answer_from_zones(snapshot, &asked, out))
            }
        };
        if let Some((guard, sent)) = cookie {
            wire::push_cookie(out, query, &guard.cookie(sent, source, second()));
        }
        self.lane.count(tally);
    }

    #[inline]
    fn answer_service(
        &mut self,
        snapshot: &Snapshot,
        asked: &Asked<'_>,
        out: &mut Vec<u8>,
    ) -> Option<Tally> {
        let Asked {
            query,
            client,
            room,
        } = asked;
        let family = match query.kind {
            1 => Family::V4,
            28 => Family::V6,
            _ => return None,
        };
        let rules = snapshot.mapping.services.get(query.key(&mut self.name))?;
        if self.level == Level::Top || rules.service().steering.answers > Some(1) {
            return None;
        }
        let pick = self
            .lane
            .pick(snapshot.mapping.addresses_for(rules)?, family, *client)?;
        let ttl = ttl_of(rules, &pick);
        wire::begin(out, query, wire::AUTHORITATIVE, ResponseCode::NoError);
        for address in pick
            .site
            .addresses
            .iter()
            .filter(|address| Family::of(**address) == family)
        {
            wire::push_address(out, *address, ttl);
        }
        wire::finish(out, query, ResponseCode::NoError, pick.scope);
        if out.len() > *room {
            return Some(empty_reply(
                out,
                query,
                wire::AUTHORITATIVE | wire::TRUNCATED,
                ResponseCode::NoError,
            ));
        }
        self.lane.report(pick.record);
        Some(Tally::NoError)
    }

    #[inline(never)]
    fn answer_from_zones(
        &mut self,
        snapshot: &Snapshot,
        asked: &Asked<'_>,
        out: &mut Vec<u8>,
    ) -> Tally {
        let Asked {
            query,
            client,
            room,
        } = asked;
        let Ok(question) = op::Query::from_bytes(query.question) else {
            return empty_reply(out, query, 0, ResponseCode::FormErr);
        };
        let Answer {
            code,
            authoritative,
            answers,
            authorities,
            additionals,
            extras_optional,
            scope,
            pick_record,
        } = lookup::answer(
            snapshot,
            &question.name,
            question.query_type,
            *client,
            &mut self.lane,
            self.level,
        );
        let flags = if authoritative {
            wire::AUTHORITATIVE
        } else {
            0
        };
        let mut message = Message::response(query.id, OpCode::Query);
        (message.queries, message.answers) = (vec![question], answers);
        (message.authorities, message.additionals) = (authorities, additionals);
        let mut fits = |message: &Message| {
            // hickory sets the truncation flag when it runs out of room itself.
            let Some(bytes) = message
                .to_vec()
                .ok()
                .filter(|bytes| bytes[2] & (wire::TRUNCATED >> 8) as u8 == 0)
            else {
                return false;
            };
            out.clear();
            out.extend_from_slice(&bytes);
            out[2..4].copy_from_slice(&wire::reply_flags(query, flags, code));
            wire::finish(out, query, code, scope);
            out.len() <= *room
        };
        let mut written = fits(&message);
        if !written && extras_optional {
            message.authorities.clear();
            message.additionals.clear();
            written = fits(&message);
        }
        if !written {
            return empty_reply(out, query, flags | wire::TRUNCATED, code);
        }
        if let Some(record) = pick_record {
            self.lane.report(record);
        }
        tally(code)
    }
}

/// Why a query cannot be answered, if it cannot.
#[inline]
pub fn objection(query: &Query<'_>) -> Option<ResponseCode> {
    if query.opcode() != 0 {
        Some(ResponseCode::NotImp)
    } else if query.malformed {
        Some(ResponseCode::FormErr)
    } else if query.edns.is_some_and(|edns| edns.version > 0) {
        Some(ResponseCode::BADVERS)
    } else if query.question.is_empty() || query.kind == crate::query::OPT {
        Some(ResponseCode::FormErr)
    } else if !matches!(query.class, INTERNET | ANY_CLASS)
        || [RecordType::AXFR, RecordType::IXFR]
            .map(u16::from)
            .contains(&query.kind)
    {
        Some(ResponseCode::Refused)
    } else {
        None
    }
}

fn empty_reply(out: &mut Vec<u8>, query: &Query<'_>, flags: u16, code: ResponseCode) -> Tally {
    wire::begin(out, query, flags, code);
    wire::finish(out, query, code, 0);
    if flags & wire::TRUNCATED == 0 {
        tally(code)
    } else {
        Tally::Truncated
    }
}

fn tally(code: ResponseCode) -> Tally {
    match code {
        ResponseCode::NoError => Tally::NoError,
        ResponseCode::NXDomain => Tally::NxDomain,
        ResponseCode::Refused => Tally::Refused,
        ResponseCode::FormErr => Tally::FormErr,
        _ => Tally::OtherError,
    }
}
