//! The contents of a reply, before they are written.

use donar_core::name::Key;
use donar_core::plan::{Family, PickRecord};
use donar_core::random::Random;
use donar_core::zone::{RecordSet, kind};
use hickory_proto::op::ResponseCode;
use std::borrow::Cow;
use std::net::IpAddr;

/// What a lookup has found.
#[derive(Default)]
pub(crate) struct Answer<'a> {
    pub code: ResponseCode,
    pub authoritative: bool,
    pub answers: Vec<Record<'a>>,
    pub authorities: Vec<Record<'a>>,
    pub additionals: Vec<Record<'a>>,
    /// Whether the authority and additional sections are a courtesy, to drop before truncating.
    pub extras_optional: bool,
    /// How many leading bits of the client's subnet decided the answer.
    pub scope: u8,
    /// The picks to count as demand, if the answer is sent whole.
    pub picks: Vec<PickRecord>,
}

/// One record of a reply.
#[derive(Clone, PartialEq)]
pub(crate) struct Record<'a> {
    pub owner: Key,
    pub kind: u16,
    pub ttl: u32,
    /// In wire form, with no name compressed.
    pub data: Cow<'a, [u8]>,
}

impl<'a> Record<'a> {
    /// An A or AAAA record.
    pub fn address(owner: &Key, ttl: u32, address: IpAddr) -> Self {
        let (kind, data) = match address {
            IpAddr::V4(v4) => (kind::A, v4.octets().to_vec()),
            IpAddr::V6(v6) => (kind::AAAA, v6.octets().to_vec()),
        };
        Self {
            owner: owner.clone(),
            kind,
            ttl,
            data: data.into(),
        }
    }

    /// A record whose data is one name, such as a CNAME.
    pub fn pointing(owner: &Key, kind: u16, ttl: u32, target: &Key) -> Self {
        Self {
            owner: owner.clone(),
            kind,
            ttl,
            data: target.bytes().to_vec().into(),
        }
    }

    /// The records of a stored set, under this name.
    pub fn of_set(owner: &Key, kind: u16, set: &'a RecordSet) -> impl Iterator<Item = Self> {
        set.data.iter().map(move |data| Self {
            owner: owner.clone(),
            kind,
            ttl: set.ttl,
            data: data.into(),
        })
    }
}

/// A replica's addresses of one family, from a random one on, since most clients use the first.
#[inline]
pub(crate) fn rotated<'a>(
    addresses: &'a [IpAddr],
    family: Family,
    random: &mut Random,
) -> impl Iterator<Item = IpAddr> + use<'a> {
    let is_wanted = move |address: &IpAddr| Family::of(*address) == family;
    let wanted = addresses.iter().copied().filter(is_wanted);
    let first = match wanted.clone().count() {
        0 | 1 => 0,
        count => random.below(count),
    };
    wanted.clone().skip(first).chain(wanted.take(first))
}
