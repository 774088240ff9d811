//! Turns one query's bytes into its reply's.
//!
//! A query passes the rate limit and the checks of [`rejection_code`]. If it asks for a service's
//! address, it is answered on the fast path, which allocates nothing. Any other goes to the zones.

use crate::answer::{Answer, rotated};
use crate::guard::{COOKIE_BYTES, Verdict};
use crate::lookup::{self, Asking};
use crate::protocol::{EDNS_VERSION, LONGEST_NAME, class, opcode, option, record_type};
use crate::query::Query;
use crate::{Level, Snapshot, compression, wire};
use donar_core::plan::{Client, Family};
use donar_core::random::Random;
use donar_core::snapshot::ttl_of;
use donar_serving::{Ending, Recorder};
use hickory_proto::op::ResponseCode;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;

/// Over TCP, a message's length must fit in two bytes.
const LARGEST_TCP_MESSAGE: usize = u16::MAX as usize;

/// How a query came, which decides the size of its reply and whether the rate limit applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

/// Answers queries, one at a time. Each thread has its own.
pub struct Responder {
    recorder: Recorder,
    level: Level,
    /// For the order of addresses.
    random: Random,
    /// Room for the question's name in lower case.
    name_buffer: [u8; LONGEST_NAME],
}

/// A query that is fit to be answered.
struct Request<'a> {
    query: &'a Query<'a>,
    client: Client,
    /// How many bytes the reply may have before a cookie is added.
    room: usize,
}

impl Responder {
    /// A responder that gives answers itself, as in a mesh with one level.
    pub fn new(recorder: Recorder) -> Self {
        Self {
            recorder,
            level: Level::Low,
            random: Random::new(RandomState::new().hash_one(())),
            name_buffer: [0; LONGEST_NAME],
        }
    }

    /// The same responder, for the given level of two-level DNS.
    pub fn at(self, level: Level) -> Self {
        Self { level, ..self }
    }

    /// Leaves the reply to `message` in `out`, which stays empty if none is due.
    #[inline]
    pub fn respond(
        &mut self,
        snapshot: &Snapshot,
        message: &[u8],
        source: IpAddr,
        transport: Transport,
        out: &mut Vec<u8>,
    ) {
        let query = Query::read(message);
        self.respond_to(snapshot, query.as_ref(), source, transport, out);
    }

    /// As [`Self::respond`], for a message that has been through [`Query::read`].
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
            self.recorder.count(Ending::Ignored);
            return;
        };
        let guard = snapshot.guard.as_deref();
        // Without a guard, cookies are ignored.
        let cookie = guard.and(query.edns).and_then(|edns| edns.cookie);
        let verdict = match (guard, transport) {
            (Some(guard), Transport::Udp) => guard.judge(cookie, source, unix_second),
            _ => Verdict::Answer,
        };
        let ending = match (verdict, rejection_code(query)) {
            (Verdict::Drop, _) => {
                self.recorder.count(Ending::Limited);
                return;
            }
            (Verdict::Slip, _) => empty_reply(out, query, wire::TRUNCATED, ResponseCode::NoError),
            // RFC 7873, section 5.4: a query with no question asks for a server cookie.
            (Verdict::Answer, Some(ResponseCode::FormErr))
                if cookie.is_some() && query.question.is_empty() && !query.malformed =>
            {
                empty_reply(out, query, 0, ResponseCode::NoError)
            }
            (Verdict::Answer, Some(code)) => empty_reply(out, query, 0, code),
            (Verdict::Answer, None) => {
                let request = Request::new(query, source, transport, cookie.is_some());
                match self.answer_service(snapshot, &request, out) {
                    Some(ending) => ending,
                    None => self.answer_from_zones(snapshot, &request, out),
                }
            }
        };
        if let (Some(guard), Some(sent)) = (guard, cookie) {
            wire::push_cookie(out, query, &guard.cookie(sent, source, unix_second()));
        }
        self.recorder.count(ending);
    }

    /// The fast path: one replica's addresses, for an A or AAAA query with one of a service's names.
    /// For anything else it writes nothing and returns `None`.
    #[inline]
    fn answer_service(
        &mut self,
        snapshot: &Snapshot,
        request: &Request<'_>,
        out: &mut Vec<u8>,
    ) -> Option<Ending> {
        let query = request.query;
        let family = match query.kind {
            record_type::A => Family::V4,
            record_type::AAAA => Family::V6,
            _ => return None,
        };
        let name = query.key(&mut self.name_buffer);
        let service = snapshot.mapping.services.get(name)?;
        let policy = service.service();
        if self.level == Level::Top || policy.cname || policy.steering.answers > Some(1) {
            return None;
        }
        let rules = snapshot.mapping.addresses_for(service)?;
        let pick = self.recorder.pick(rules, family, request.client)?;
        let ttl = ttl_of(service, &pick);

        wire::begin(out, query, wire::AUTHORITATIVE, ResponseCode::NoError);
        for address in rotated(&pick.endpoint.addresses, family, &mut self.random) {
            wire::push_address(out, address, ttl);
        }
        wire::finish(out, query, ResponseCode::NoError, pick.scope);
        if out.len() > request.room {
            let flags = wire::AUTHORITATIVE | wire::TRUNCATED;
            return Some(empty_reply(out, query, flags, ResponseCode::NoError));
        }
        self.recorder.report(pick.record);
        Some(Ending::NoError)
    }

    /// The general path. It is kept out of line so that the fast path stays small.
    #[inline(never)]
    fn answer_from_zones(
        &mut self,
        snapshot: &Snapshot,
        request: &Request<'_>,
        out: &mut Vec<u8>,
    ) -> Ending {
        let query = request.query;
        let name = query.key(&mut self.name_buffer).into();
        let asking = Asking {
            kind: query.kind,
            client: request.client,
            level: self.level,
            room: request.room,
            recorder: &mut self.recorder,
            random: &mut self.random,
        };
        let mut answer = lookup::answer(snapshot, name, asking);
        let flags = if answer.authoritative {
            wire::AUTHORITATIVE
        } else {
            0
        };
        let mut fits = request.write_reply(out, &answer, flags);
        if !fits && answer.extras_optional {
            answer.authorities.clear();
            answer.additionals.clear();
            fits = request.write_reply(out, &answer, flags);
        }
        if !fits {
            return empty_reply(out, query, flags | wire::TRUNCATED, answer.code);
        }
        for record in answer.picks {
            self.recorder.report(record);
        }
        ending_of(answer.code)
    }
}

impl<'a> Request<'a> {
    #[inline]
    fn new(query: &'a Query<'a>, source: IpAddr, transport: Transport, has_cookie: bool) -> Self {
        let largest_reply = match transport {
            Transport::Udp => wire::datagram_room(query),
            Transport::Tcp => LARGEST_TCP_MESSAGE,
        };
        let cookie_bytes = if has_cookie {
            option::HEADER_BYTES + COOKIE_BYTES
        } else {
            0
        };
        Self {
            query,
            client: Client {
                source,
                subnet: query.subnet().map(|subnet| subnet.prefix),
            },
            room: largest_reply - cookie_bytes,
        }
    }

    /// Writes the answer to `out` as the reply, and returns whether it fits.
    fn write_reply(&self, out: &mut Vec<u8>, answer: &Answer<'_>, flags: u16) -> bool {
        wire::begin(out, self.query, flags, answer.code);
        if !compression::push_sections(out, self.query, answer, self.room) {
            return false;
        }
        wire::finish(out, self.query, answer.code, answer.scope);
        out.len() <= self.room
    }
}

/// The error that a query must get whatever name it asks for, if there is one.
#[inline]
pub fn rejection_code(query: &Query<'_>) -> Option<ResponseCode> {
    if query.opcode() != opcode::QUERY {
        Some(ResponseCode::NotImp)
    } else if query.malformed {
        Some(ResponseCode::FormErr)
    } else if query.edns.is_some_and(|edns| edns.version > EDNS_VERSION) {
        Some(ResponseCode::BADVERS)
    } else if query.question.is_empty() || query.kind == record_type::OPT {
        Some(ResponseCode::FormErr)
    } else if !matches!(query.class, class::INTERNET | class::ANY)
        || matches!(query.kind, record_type::AXFR | record_type::IXFR)
    {
        Some(ResponseCode::Refused)
    } else {
        None
    }
}

/// Writes a reply without records, and returns what to count it as.
fn empty_reply(out: &mut Vec<u8>, query: &Query<'_>, flags: u16, code: ResponseCode) -> Ending {
    wire::begin(out, query, flags, code);
    wire::finish(out, query, code, 0);
    if flags & wire::TRUNCATED == 0 {
        ending_of(code)
    } else {
        Ending::Truncated
    }
}

fn ending_of(code: ResponseCode) -> Ending {
    match code {
        ResponseCode::NoError => Ending::NoError,
        ResponseCode::NXDomain => Ending::NxDomain,
        ResponseCode::Refused => Ending::Refused,
        ResponseCode::FormErr => Ending::FormErr,
        _ => Ending::OtherError,
    }
}

/// The time in whole seconds since 1970, as cookies and the rate limit count it.
#[inline]
fn unix_second() -> u32 {
    let milliseconds = donar_system::now().0;
    (milliseconds / 1000) as u32
}
