//! Reads a record's type and data from text.

use super::words::{hex, length_prefixed, name_bytes, number, parse_name, seconds, string};
use super::{lexer, svcb};
use crate::protocol::record_type::{META_TYPES, OPT, RESERVED, SPF};
use crate::record_data::{decode_data, to_wire};
use hickory_proto::rr::rdata::{CNAME, MX, NS, NULL, PTR, SOA, SRV, TXT};
use hickory_proto::rr::{Name, RData, RecordType};
use std::str::FromStr;

/// The word that starts data in the generic form of RFC 3597, `\# LENGTH HEX`.
const GENERIC_FORM: &str = "\\#";
/// The most bytes in one string of a TXT record, whose length is a single byte.
const LONGEST_STRING: usize = 255;

/// The number of a type such as `MX` or `TYPE65280`.
pub fn parse_kind(text: &str) -> Result<u16, String> {
    let upper = text.to_ascii_uppercase();
    let numbered = upper
        .strip_prefix("TYPE")
        .and_then(|number| number.parse().ok());
    let kind = numbered.or_else(|| named_kind(&upper));
    kind.filter(|kind| can_be_in_zone(*kind)).ok_or_else(|| {
        format!(
            "{text:?} is not a record type known here; write others as TYPEnumber \\# LENGTH HEX"
        )
    })
}

fn named_kind(name: &str) -> Option<u16> {
    match name {
        "SPF" => Some(SPF),
        "DNAME" => Some(RecordType::DNAME.into()),
        _ => RecordType::from_str(name).ok().map(u16::from),
    }
}

fn can_be_in_zone(kind: u16) -> bool {
    kind != RESERVED && kind != OPT && !META_TYPES.contains(&kind)
}

/// The wire form of data written as in a zone file. Names count as absolute.
pub fn encode_data(kind: u16, text: &str) -> Result<Vec<u8>, String> {
    let is_text = kind == SPF || RecordType::from(kind) == RecordType::TXT;
    if is_text && !text.starts_with('"') {
        // The shell has taken the quotes off, so this is one string, spaces and all.
        let pieces = text.as_bytes().chunks(LONGEST_STRING).collect();
        return to_wire(&text_data(kind, pieces)?);
    }
    let lines = lexer::lines(text).map_err(|error| error.cause)?;
    let words: Vec<&str> = lines.into_iter().flat_map(|line| line.words).collect();
    let data = parse_data(kind, &words, Some(&Name::root()))?;
    if let Some(target) = target(kind.into(), &words)
        && !target.contains('.')
    {
        return Err(format!("{target:?} is not a full name"));
    }
    to_wire(&data)
}

/// The name that a record points to, as written.
fn target<'a>(kind: RecordType, words: &[&'a str]) -> Option<&'a str> {
    use RecordType::{CNAME, DNAME, MX, NS, PTR, SRV};
    let has_target = matches!(kind, CNAME | DNAME | MX | NS | PTR | SRV);
    if !has_target || words.first() == Some(&GENERIC_FORM) {
        return None;
    }
    words.last().copied()
}

/// The data that `words` stand for in a record of type `kind`. Relative names are below `origin`.
pub fn parse_data(kind: u16, words: &[&str], origin: Option<&Name>) -> Result<RData, String> {
    use RecordType as Kind;
    let name = |text: &str| parse_name(text, origin);
    let period = |text: &str| seconds(text).map(|seconds| seconds as i32);
    match (Kind::from(kind), words) {
        (_, [GENERIC_FORM, length, digits @ ..]) => {
            let wire = hex(digits)?;
            if wire.len() != number::<usize>(length)? {
                return Err(format!("the data has {} bytes, not {length}", wire.len()));
            }
            decode_data(kind, &wire)
        }
        (Kind::A, [text]) => text
            .parse()
            .map(RData::A)
            .map_err(|_| format!("{text:?} is not an IPv4 address")),
        (Kind::AAAA, [text]) => text
            .parse()
            .map(RData::AAAA)
            .map_err(|_| format!("{text:?} is not an IPv6 address")),
        (Kind::NS, [target]) => Ok(RData::NS(NS(name(target)?))),
        (Kind::CNAME, [target]) => Ok(RData::CNAME(CNAME(name(target)?))),
        (Kind::PTR, [target]) => Ok(RData::PTR(PTR(name(target)?))),
        (Kind::MX, [preference, target]) => {
            Ok(RData::MX(MX::new(number(preference)?, name(target)?)))
        }
        (Kind::SRV, [priority, weight, port, target]) => Ok(RData::SRV(SRV::new(
            number(priority)?,
            number(weight)?,
            number(port)?,
            name(target)?,
        ))),
        (Kind::SOA, [server, contact, serial, refresh, retry, expire, minimum]) => {
            let refresh = period(refresh)?;
            let retry = period(retry)?;
            let expire = period(expire)?;
            Ok(RData::SOA(SOA::new(
                name(server)?,
                name(contact)?,
                number(serial)?,
                refresh,
                retry,
                expire,
                seconds(minimum)?,
            )))
        }
        (Kind::TXT | Kind::Unknown(SPF), [_, ..]) => parse_text_data(kind, words),
        _ => decode_data(kind, &wire_form(kind.into(), words, origin)?),
    }
}

/// The data of the remaining types, which are simplest to write in wire form and then decode.
fn wire_form(kind: RecordType, words: &[&str], origin: Option<&Name>) -> Result<Vec<u8>, String> {
    use RecordType as Kind;
    let one_byte = |word: &str| number::<u8>(word).map(|value| vec![value]);
    let two_bytes = |word: &str| number::<u16>(word).map(|value| value.to_be_bytes().to_vec());
    let short_string = |word: &str| length_prefixed(&string(word)?);
    let name = |word: &str| name_bytes(word, origin);
    let fields = match (kind, words) {
        (Kind::DNAME, [target]) => vec![name(target)?],
        (Kind::DS | Kind::CDS, [tag, algorithm, digest_kind, digits @ ..])
            if !digits.is_empty() =>
        {
            vec![
                two_bytes(tag)?,
                one_byte(algorithm)?,
                one_byte(digest_kind)?,
                hex(digits)?,
            ]
        }
        (Kind::SSHFP, [algorithm, digest_kind, digits @ ..]) if !digits.is_empty() => {
            vec![one_byte(algorithm)?, one_byte(digest_kind)?, hex(digits)?]
        }
        (Kind::TLSA, [usage, selector, matching, digits @ ..]) if !digits.is_empty() => vec![
            one_byte(usage)?,
            one_byte(selector)?,
            one_byte(matching)?,
            hex(digits)?,
        ],
        (Kind::HINFO, [cpu, system]) => vec![short_string(cpu)?, short_string(system)?],
        (Kind::CAA, [flags, tag, value]) => {
            vec![one_byte(flags)?, short_string(tag)?, string(value)?]
        }
        (Kind::NAPTR, [order, preference, flags, service, pattern, target]) => vec![
            two_bytes(order)?,
            two_bytes(preference)?,
            short_string(flags)?,
            short_string(service)?,
            short_string(pattern)?,
            name(target)?,
        ],
        (Kind::SVCB | Kind::HTTPS, [priority, target, parameters @ ..]) => vec![
            two_bytes(priority)?,
            name(target)?,
            svcb::encode(parameters)?,
        ],
        // hickory reads escapes wrongly, but these types have none.
        (Kind::CERT | Kind::CSYNC | Kind::OPENPGPKEY | Kind::SMIMEA, _) => {
            let data = RData::try_from_str(kind, &words.join(" "))
                .map_err(|cause| format!("the {kind} data cannot be read: {cause}"))?;
            vec![to_wire(&data)?]
        }
        _ => {
            let count = words.len();
            return Err(format!(
                "{count} values do not make a record of type {kind}; \\# LENGTH HEX takes any type"
            ));
        }
    };
    Ok(fields.concat())
}

/// The data of a TXT or SPF record, with a string for each word.
fn parse_text_data(kind: u16, words: &[&str]) -> Result<RData, String> {
    let strings: Vec<Vec<u8>> = words
        .iter()
        .map(|word| string(word))
        .collect::<Result<_, _>>()?;
    let mut pieces: Vec<&[u8]> = Vec::new();
    for string in &strings {
        if string.is_empty() {
            pieces.push(string);
        } else {
            // Long keys are often pasted as one string; readers join the pieces again.
            pieces.extend(string.chunks(LONGEST_STRING));
        }
    }
    text_data(kind, pieces)
}

/// The data of a TXT record, or of an SPF record, which has the same form but no type in hickory.
fn text_data(kind: u16, strings: Vec<&[u8]>) -> Result<RData, String> {
    let text = RData::TXT(TXT::try_new(strings.into_iter()).map_err(|cause| cause.to_string())?);
    // For either type, this fails if the data is too long to send.
    let wire = to_wire(&text)?;
    if kind == SPF {
        return Ok(RData::Unknown {
            code: SPF.into(),
            rdata: NULL::with(wire),
        });
    }
    Ok(text)
}
