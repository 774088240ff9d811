//! The types of record: their numbers, names and fields. They are all that BIND 9.18 knows.

use super::codes::{ALGORITHMS, CERTIFICATES, DIGESTS, KEY_PROTOCOLS, SCHEMES};
use super::field::*;
use donar_core::zone::kind;

pub const PTR: u16 = 12;
pub const MX: u16 = 15;
pub const TXT: u16 = 16;
pub const SRV: u16 = 33;
pub const SPF: u16 = 99;

type Fields = &'static [&'static dyn Field];

const U8: Number = Number::plain(1);
const U16: Number = Number::plain(2);
const U32: Number = Number::plain(4);
const ALGORITHM: Number = Number::named(1, ALGORITHMS);
const PROTOCOL: Number = Number::named(1, KEY_PROTOCOLS);
const KIND: Kind = Kind(any_kind, kind_name);
const BITMAP: KindBitmap = KindBitmap(KIND);

/// Digests' lengths in bytes, by the numbers of their algorithms.
const DS_DIGEST: Digest = Digest(DIGESTS, &[(1, 20), (2, 32), (4, 48)], 1);
const SSHFP_DIGEST: Digest = Digest(&[], &[(1, 20), (2, 32)], 0);
const ZONE_DIGEST: Digest = Digest(&[], &[(1, 48), (2, 64)], 12);

const DS: Fields = &[&U16, &ALGORITHM, &DS_DIGEST];
const DNSKEY: Fields = &[&KeyFlags, &PROTOCOL, &ALGORITHM, &Base64];
const TLSA: Fields = &[&U8, &U8, &U8, &Hex];
const SVCB: Fields = &[&U16, &Name, &ServiceParameters];
const SIGNATURE: Fields = &[
    &KIND, &ALGORITHM, &U8, &Period, &Time, &Time, &U16, &Name, &Base64,
];
/// For the types that can be written only as `\# LENGTH HEX`.
const OPAQUE: Fields = &[];

/// In order of number.
#[rustfmt::skip]
const KINDS: &[(u16, &str, Fields)] = &[
    (kind::A, "A", &[&Ipv4]),
    (kind::NS, "NS", &[&Name]),
    (3, "MD", &[&Name]),
    (4, "MF", &[&Name]),
    (kind::CNAME, "CNAME", &[&Name]),
    (kind::SOA, "SOA", &[&Name, &Name, &U32, &Period, &Period, &Period, &Period]),
    (7, "MB", &[&Name]),
    (8, "MG", &[&Name]),
    (9, "MR", &[&Name]),
    (10, "NULL", OPAQUE),
    (11, "WKS", &[&Ipv4, &Services]),
    (PTR, "PTR", &[&Name]),
    (13, "HINFO", &[&Text, &Text]),
    (14, "MINFO", &[&Name, &Name]),
    (MX, "MX", &[&U16, &Name]),
    (TXT, "TXT", &[&Texts]),
    (17, "RP", &[&Name, &Name]),
    (18, "AFSDB", &[&U16, &Name]),
    (19, "X25", &[&X25Address]),
    (20, "ISDN", &[&Text, &Optional(Text)]),
    (21, "RT", &[&U16, &Name]),
    (22, "NSAP", &[&NsapAddress]),
    (23, "NSAP-PTR", &[&Name]),
    (24, "SIG", SIGNATURE),
    (25, "KEY", &[&KeyFlags, &PROTOCOL, &ALGORITHM, &Optional(Base64)]),
    (26, "PX", &[&U16, &Name, &Name]),
    (27, "GPOS", &[&Text, &Text, &Text]),
    (kind::AAAA, "AAAA", &[&Ipv6]),
    (29, "LOC", &[&Location]),
    (30, "NXT", &[&Name, &OldKindBitmap(KIND)]),
    (31, "EID", &[&Hex]),
    (32, "NIMLOC", &[&Hex]),
    (SRV, "SRV", &[&U16, &U16, &U16, &Name]),
    (34, "ATMA", &[&AtmAddress]),
    (35, "NAPTR", &[&U16, &U16, &Text, &Text, &Text, &Name]),
    (36, "KX", &[&U16, &Name]),
    (37, "CERT", &[&Number::named(2, CERTIFICATES), &U16, &ALGORITHM, &Base64]),
    (38, "A6", &[&ChainedAddress]),
    (kind::DNAME, "DNAME", &[&Name]),
    (40, "SINK", &[&U8, &U8, &U8, &Optional(Base64)]),
    (42, "APL", &[&Repeated(AddressPrefix)]),
    (kind::DS, "DS", DS),
    (44, "SSHFP", &[&U8, &SSHFP_DIGEST]),
    (45, "IPSECKEY", &[&U8, &IpsecGateway, &Base64]),
    (46, "RRSIG", SIGNATURE),
    (47, "NSEC", &[&Name, &BITMAP]),
    (48, "DNSKEY", DNSKEY),
    (49, "DHCID", &[&Base64]),
    (50, "NSEC3", &[&U8, &U8, &U16, &Salt, &HashedName, &BITMAP]),
    (51, "NSEC3PARAM", &[&U8, &U8, &U16, &Salt]),
    (52, "TLSA", TLSA),
    (53, "SMIMEA", TLSA),
    (55, "HIP", &[&HostIdentity, &Repeated(Name)]),
    (56, "NINFO", &[&Texts]),
    (57, "RKEY", DNSKEY),
    (58, "TALINK", &[&Name, &Name]),
    (59, "CDS", DS),
    (60, "CDNSKEY", DNSKEY),
    (61, "OPENPGPKEY", &[&Base64]),
    (62, "CSYNC", &[&U32, &U16, &BITMAP]),
    (63, "ZONEMD", &[&U32, &U8, &ZONE_DIGEST]),
    (64, "SVCB", SVCB),
    (65, "HTTPS", SVCB),
    (66, "DSYNC", &[&KIND, &Number::named(1, SCHEMES), &U16, &Name]),
    (67, "HHIT", &[&Base64]),
    (68, "BRID", &[&Base64]),
    (SPF, "SPF", &[&Texts]),
    (100, "UINFO", OPAQUE),
    (101, "UID", OPAQUE),
    (102, "GID", OPAQUE),
    (103, "UNSPEC", OPAQUE),
    (104, "NID", &[&U16, &HexGroups::LOCATOR]),
    (105, "L32", &[&U16, &Ipv4]),
    (106, "L64", &[&U16, &HexGroups::LOCATOR]),
    (107, "LP", &[&U16, &Name]),
    (108, "EUI48", &[&HexGroups::EUI48]),
    (109, "EUI64", &[&HexGroups::EUI64]),
    (256, "URI", &[&U16, &U16, &LongText]),
    (257, "CAA", &[&U8, &Tag, &LongText]),
    (258, "AVC", &[&Texts]),
    (259, "DOA", &[&U32, &U32, &U8, &Text, &Base64OrDash]),
    (260, "AMTRELAY", &[&U8, &MulticastRelay]),
    (261, "RESINFO", &[&Texts]),
    (262, "WALLET", &[&Texts]),
    (32768, "TA", DS),
    (32769, "DLV", DS),
    (kind::ALIAS, "ALIAS", &[&Name]),
];

/// The number of a type that a zone can hold, such as `MX` or `TYPE65280`.
pub fn parse_kind(text: &str) -> Result<u16, String> {
    let kind = any_kind(text).filter(|kind| kind::can_be_stored(*kind));
    kind.ok_or_else(|| {
        format!(
            "{text:?} is not a record type known here; write others as TYPEnumber \\# LENGTH HEX"
        )
    })
}

fn any_kind(text: &str) -> Option<u16> {
    if let Some((kind, ..)) = KINDS.iter().find(|row| row.1.eq_ignore_ascii_case(text)) {
        return Some(*kind);
    }
    match text.to_ascii_uppercase().as_str() {
        // What some DNS hosts call it.
        "ANAME" => Some(kind::ALIAS),
        numbered => numbered.strip_prefix("TYPE")?.parse().ok(),
    }
}

/// A type's name, such as `MX` or `TYPE65280`.
pub fn kind_name(kind: u16) -> String {
    match row(kind) {
        Some((_, name, _)) => (*name).into(),
        None => format!("TYPE{kind}"),
    }
}

/// The fields of a type's data, unless it has only the generic form.
pub(super) fn fields(kind: u16) -> Option<Fields> {
    let (_, _, fields) = row(kind)?;
    (!fields.is_empty()).then_some(*fields)
}

fn row(kind: u16) -> Option<&'static (u16, &'static str, Fields)> {
    let index = KINDS.binary_search_by_key(&kind, |row| row.0).ok()?;
    Some(&KINDS[index])
}
