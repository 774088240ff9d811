//! A record's data, between text, hickory's types and wire form.

use super::words::{counted, hex, name_bytes, number, parse_name, string};
use super::{lexer, svcb, ttl};
use data_encoding::HEXUPPER_PERMISSIVE;
use hickory_proto::rr::rdata::{CNAME, MX, NS, NULL, PTR, SOA, SRV, TXT};
use hickory_proto::rr::{Name, RData, RecordType};
use hickory_proto::serialize::binary::{
    BinDecodable, BinDecoder, BinEncodable, BinEncoder, NameEncoding, Restrict,
};
use std::str::FromStr;

const SPF: u16 = 99;

/// The number of a type such as `MX` or `TYPE65280`.
pub fn parse_kind(text: &str) -> Result<u16, String> {
    let upper = text.to_ascii_uppercase();
    let known = || match upper.as_str() {
        "SPF" => Some(SPF),
        "DNAME" => Some(RecordType::DNAME.into()),
        _ => RecordType::from_str(&upper).ok().map(u16::from),
    };
    let kind = upper
        .strip_prefix("TYPE")
        .and_then(|number| number.parse().ok())
        .or_else(known);
    kind.filter(|kind| !matches!(kind, 0 | 41 | 128..=255))
        .ok_or_else(|| format!("{text:?} is not a record type known here; write others as TYPEnumber \\# LENGTH HEX"))
}

/// The wire form of data written as in a zone file. Names count as absolute.
pub fn encode_data(kind: u16, text: &str) -> Result<Vec<u8>, String> {
    let is_text = kind == SPF || RecordType::from(kind) == RecordType::TXT;
    let data = if is_text && !text.starts_with('"') {
        // The shell has taken the quotes off, so this is one string, spaces and all.
        text_record(kind, text.as_bytes().chunks(255).collect())?
    } else {
        let lines = lexer::lines(text).map_err(|error| error.cause)?;
        let words: Vec<&str> = lines.into_iter().flat_map(|line| line.words).collect();
        let data = parse_data(kind, &words, Some(&Name::root()))?;
        if let Some(target) = target(kind.into(), &words).filter(|target| !target.contains('.')) {
            return Err(format!("{target:?} is not a full name"));
        }
        data
    };
    to_wire(&data)
}

/// The name that a record points to, as written.
fn target<'a>(kind: RecordType, words: &[&'a str]) -> Option<&'a str> {
    use RecordType::{CNAME, DNAME, MX, NS, PTR, SRV};
    let has_one =
        matches!(kind, CNAME | DNAME | MX | NS | PTR | SRV) && words.first() != Some(&"\\#");
    words.last().copied().filter(|_| has_one)
}

pub fn decode_data(kind: u16, wire: &[u8]) -> Result<RData, String> {
    let kind = RecordType::from(kind);
    let length = u16::try_from(wire.len())
        .ok()
        .filter(|length| *length > 0)
        .ok_or("the data is empty or too long")?;
    let malformed = |cause| format!("the {kind} data is malformed: {cause}");
    if kind == RecordType::DNAME
        && Name::from_bytes(wire)
            .map_err(malformed)?
            .to_bytes()
            .ok()
            .as_deref()
            != Some(wire)
    {
        return Err("DNAME data must be one uncompressed name".into());
    }
    if let Some((length, digest)) = digest(kind, wire)
        && digest.len() != length
    {
        return Err(format!(
            "this {kind} digest must have {length} bytes, not {}",
            digest.len()
        ));
    }
    RData::read(&mut BinDecoder::new(wire), kind, Restrict::new(length)).map_err(malformed)
}

/// The length that a record's digest must have, and the digest. Resolvers drop a whole reply over a wrong one.
fn digest(kind: RecordType, wire: &[u8]) -> Option<(usize, &[u8])> {
    match (kind, wire) {
        (RecordType::SSHFP, [_, 1, digest @ ..])
        | (RecordType::DS | RecordType::CDS, [_, _, _, 1, digest @ ..]) => Some((20, digest)),
        (RecordType::SSHFP, [_, 2, digest @ ..])
        | (RecordType::DS | RecordType::CDS, [_, _, _, 2, digest @ ..]) => Some((32, digest)),
        (RecordType::DS | RecordType::CDS, [_, _, _, 4, digest @ ..]) => Some((48, digest)),
        _ => None,
    }
}

/// The type and data of a record, as a zone file would have them.
pub fn describe_data(kind: u16, wire: &[u8]) -> String {
    match decode_data(kind, wire) {
        Ok(RData::Unknown {
            code: RecordType::DNAME,
            ..
        }) => {
            format!("DNAME {}", Name::from_bytes(wire).unwrap_or_default())
        }
        Ok(RData::TXT(text)) => text
            .txt_data
            .iter()
            .fold("TXT".into(), |line: String, part| {
                line + " " + &quoted(part)
            }),
        Ok(RData::Unknown { .. }) | Err(_) => {
            format!(
                "TYPE{kind} \\# {} {}",
                wire.len(),
                HEXUPPER_PERMISSIVE.encode(wire)
            )
        }
        Ok(data) => format!("{} {data}", data.record_type()),
    }
}

fn quoted(bytes: &[u8]) -> String {
    let escape = |byte: &u8| match byte {
        b'"' | b'\\' => format!("\\{}", char::from(*byte)),
        b' '..=b'~' => char::from(*byte).into(),
        _ => format!("\\{byte:03}"),
    };
    format!("\"{}\"", bytes.iter().map(escape).collect::<String>())
}

pub(super) fn parse_data(
    kind: u16,
    words: &[&str],
    origin: Option<&Name>,
) -> Result<RData, String> {
    use RecordType as Kind;
    let name = |text: &str| parse_name(text, origin);
    let opaque = |wire: Vec<u8>| decode_data(kind, &wire);
    let short = |word: &str| counted(&string(word)?);
    let period = |text: &str| ttl(text).map(|seconds| seconds as i32);
    Ok(match (Kind::from(kind), words) {
        (_, ["\\#", length, digits @ ..]) => {
            let wire = hex(digits)?;
            if wire.len() != number::<usize>(length)? {
                return Err(format!("the data has {} bytes, not {length}", wire.len()));
            }
            opaque(wire)?
        }
        (Kind::A, [text]) => RData::A(
            text.parse()
                .map_err(|_| format!("{text:?} is not an IPv4 address"))?,
        ),
        (Kind::AAAA, [text]) => RData::AAAA(
            text.parse()
                .map_err(|_| format!("{text:?} is not an IPv6 address"))?,
        ),
        (Kind::NS, [target]) => RData::NS(NS(name(target)?)),
        (Kind::CNAME, [target]) => RData::CNAME(CNAME(name(target)?)),
        (Kind::PTR, [target]) => RData::PTR(PTR(name(target)?)),
        (Kind::DNAME, [target]) => opaque(name_bytes(target, origin)?)?,
        (Kind::MX, [preference, target]) => RData::MX(MX::new(number(preference)?, name(target)?)),
        (Kind::SRV, [priority, weight, port, target]) => RData::SRV(SRV::new(
            number(priority)?,
            number(weight)?,
            number(port)?,
            name(target)?,
        )),
        (Kind::SOA, [server, contact, serial, refresh, retry, expire, minimum]) => {
            let (refresh, retry, expire) = (period(refresh)?, period(retry)?, period(expire)?);
            RData::SOA(SOA::new(
                name(server)?,
                name(contact)?,
                number(serial)?,
                refresh,
                retry,
                expire,
                ttl(minimum)?,
            ))
        }
        (Kind::DS | Kind::CDS, [tag, algorithm, digest_kind, digits @ ..])
            if !digits.is_empty() =>
        {
            let head = [
                number::<u16>(tag)?.to_be_bytes(),
                [number(algorithm)?, number(digest_kind)?],
            ];
            opaque([head.as_flattened(), &hex(digits)?].concat())?
        }
        (Kind::SSHFP, [algorithm, digest_kind, digits @ ..]) if !digits.is_empty() => {
            opaque([vec![number(algorithm)?, number(digest_kind)?], hex(digits)?].concat())?
        }
        (Kind::TLSA, [usage, selector, matching, digits @ ..]) if !digits.is_empty() => opaque(
            [
                vec![number(usage)?, number(selector)?, number(matching)?],
                hex(digits)?,
            ]
            .concat(),
        )?,
        (Kind::HINFO, [cpu, system]) => opaque([short(cpu)?, short(system)?].concat())?,
        (Kind::CAA, [flags, tag, value]) => {
            opaque([vec![number(flags)?], short(tag)?, string(value)?].concat())?
        }
        (Kind::NAPTR, [order, preference, flags, service, pattern, target]) => {
            let head = [number::<u16>(order)?, number(preference)?]
                .map(u16::to_be_bytes)
                .concat();
            opaque(
                [
                    head,
                    short(flags)?,
                    short(service)?,
                    short(pattern)?,
                    name_bytes(target, origin)?,
                ]
                .concat(),
            )?
        }
        (Kind::SVCB | Kind::HTTPS, [priority, target, parameters @ ..]) => {
            let head = number::<u16>(priority)?.to_be_bytes().into();
            opaque([head, name_bytes(target, origin)?, svcb::encode(parameters)?].concat())?
        }
        (Kind::TXT | Kind::Unknown(SPF), [_, ..]) => {
            let strings: Vec<Vec<u8>> = words
                .iter()
                .copied()
                .map(string)
                .collect::<Result<_, _>>()?;
            // Long keys are often pasted as one string; readers join the pieces again.
            text_record(
                kind,
                strings
                    .iter()
                    .flat_map(|text| text.chunks(255).chain(text.is_empty().then_some(&[][..])))
                    .collect(),
            )?
        }
        // hickory reads escapes wrongly, but these types have none.
        (kind @ (Kind::CERT | Kind::CSYNC | Kind::OPENPGPKEY | Kind::SMIMEA), _) => {
            let data = RData::try_from_str(kind, &words.join(" "));
            opaque(to_wire(&data.map_err(|cause| {
                format!("the {kind} data cannot be read: {cause}")
            })?)?)?
        }
        (kind, _) => {
            let count = words.len();
            return Err(format!(
                "{count} values do not make a record of type {kind}; \\# LENGTH HEX takes any type"
            ));
        }
    })
}

fn text_record(kind: u16, strings: Vec<&[u8]>) -> Result<RData, String> {
    let text = RData::TXT(TXT::try_new(strings.into_iter()).map_err(|cause| cause.to_string())?);
    let wire = to_wire(&text)?;
    Ok(if kind == SPF {
        RData::Unknown {
            code: SPF.into(),
            rdata: NULL::with(wire),
        }
    } else {
        text
    })
}

fn to_wire(data: &RData) -> Result<Vec<u8>, String> {
    let mut wire = Vec::new();
    let mut encoder = BinEncoder::new(&mut wire);
    encoder.set_name_encoding(NameEncoding::Uncompressed);
    data.emit(&mut encoder)
        .map_err(|cause| format!("the {} data cannot be sent: {cause}", data.record_type()))?;
    Ok(wire)
}
