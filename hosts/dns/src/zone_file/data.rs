//! A record's data, between text, hickory's types and wire form.

use super::{lexer, ttl};
use data_encoding::HEXUPPER_PERMISSIVE;
use hickory_proto::rr::rdata::svcb::SvcParamKey;
use hickory_proto::rr::rdata::{CNAME, MX, NS, NULL, PTR, SOA, SRV, TXT};
use hickory_proto::rr::{Name, RData, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder, BinEncodable, BinEncoder, NameEncoding, Restrict};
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
    let kind = upper.strip_prefix("TYPE").and_then(|number| number.parse().ok()).or_else(known);
    kind.filter(|kind| !matches!(kind, 0 | 41 | 128..=255)).ok_or_else(|| format!("{text:?} is not a record type"))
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
        parse_data(kind, &words, Some(&Name::root()))?
    };
    to_wire(&data)
}

pub fn decode_data(kind: u16, wire: &[u8]) -> Result<RData, String> {
    let kind = RecordType::from(kind);
    let length = u16::try_from(wire.len()).ok().filter(|length| *length > 0).ok_or("the data is empty or too long")?;
    let malformed = |cause| format!("the {kind} data is malformed: {cause}");
    if kind == RecordType::DNAME && Name::from_bytes(wire).map_err(malformed)?.to_bytes().ok().as_deref() != Some(wire)
    {
        return Err("DNAME data must be one uncompressed name".into());
    }
    RData::read(&mut BinDecoder::new(wire), kind, Restrict::new(length)).map_err(malformed)
}

/// The type and data of a record, as a zone file would have them.
pub fn describe_data(kind: u16, wire: &[u8]) -> String {
    match decode_data(kind, wire) {
        Ok(RData::Unknown { code: RecordType::DNAME, .. }) => {
            format!("DNAME {}", Name::from_bytes(wire).unwrap_or_default())
        }
        Ok(RData::TXT(text)) => {
            text.txt_data.iter().fold("TXT".into(), |line: String, part| line + " " + &quoted(part))
        }
        Ok(RData::Unknown { .. }) | Err(_) => {
            format!("TYPE{kind} \\# {} {}", wire.len(), HEXUPPER_PERMISSIVE.encode(wire))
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

pub(super) fn parse_data(kind: u16, words: &[&str], origin: Option<&Name>) -> Result<RData, String> {
    use RecordType as Kind;
    let name = |text: &str| parse_name(text, origin);
    let opaque = |wire: Vec<u8>| decode_data(kind, &wire);
    let period = |text: &str| ttl(text).map(|seconds| seconds as i32);
    Ok(match (Kind::from(kind), words) {
        (_, ["\\#", length, digits @ ..]) => {
            let wire = hex(digits)?;
            if wire.len() != number::<usize>(length)? {
                return Err(format!("the data has {} bytes, not {length}", wire.len()));
            }
            opaque(wire)?
        }
        (Kind::A, [text]) => RData::A(text.parse().map_err(|_| format!("{text:?} is not an IPv4 address"))?),
        (Kind::AAAA, [text]) => RData::AAAA(text.parse().map_err(|_| format!("{text:?} is not an IPv6 address"))?),
        (Kind::NS, [target]) => RData::NS(NS(name(target)?)),
        (Kind::CNAME, [target]) => RData::CNAME(CNAME(name(target)?)),
        (Kind::PTR, [target]) => RData::PTR(PTR(name(target)?)),
        (Kind::DNAME, [target]) => opaque(name(target)?.to_bytes().map_err(|cause| cause.to_string())?)?,
        (Kind::MX, [preference, target]) => RData::MX(MX::new(number(preference)?, name(target)?)),
        (Kind::SRV, [priority, weight, port, target]) => {
            RData::SRV(SRV::new(number(priority)?, number(weight)?, number(port)?, name(target)?))
        }
        (Kind::SOA, [server, contact, serial, refresh, retry, expire, minimum]) => {
            let (refresh, retry, expire) = (period(refresh)?, period(retry)?, period(expire)?);
            RData::SOA(SOA::new(name(server)?, name(contact)?, number(serial)?, refresh, retry, expire, ttl(minimum)?))
        }
        (Kind::DS | Kind::CDS, [tag, algorithm, digest_kind, digits @ ..]) if !digits.is_empty() => {
            let head = [number::<u16>(tag)?.to_be_bytes(), [number(algorithm)?, number(digest_kind)?]];
            opaque([head.as_flattened(), &hex(digits)?].concat())?
        }
        (Kind::HINFO, [cpu, system]) => {
            let [cpu, system] = [cpu, system].map(|word| unescape(unquoted(word), None).map(|parts| parts.concat()));
            opaque(to_wire(&text_record(Kind::TXT.into(), vec![&cpu?, &system?])?)?)?
        }
        (Kind::TXT | Kind::Unknown(SPF), [_, ..]) => {
            let strings = words.iter().map(|word| unescape(unquoted(word), None).map(|parts| parts.concat()));
            let strings: Vec<Vec<u8>> = strings.collect::<Result<_, _>>()?;
            // Long keys are often pasted as one string; readers join the pieces again.
            text_record(
                kind,
                strings.iter().flat_map(|text| text.chunks(255).chain(text.is_empty().then_some(&[][..]))).collect(),
            )?
        }
        (
            kind @ (Kind::A
            | Kind::AAAA
            | Kind::NS
            | Kind::CNAME
            | Kind::PTR
            | Kind::DNAME
            | Kind::MX
            | Kind::SRV
            | Kind::SOA
            | Kind::DS
            | Kind::TXT),
            _,
        ) => {
            return Err(format!("{} values do not make a record of type {kind}", words.len()));
        }
        (kind, _) => parse_with_hickory(kind, words, origin)?,
    })
}

fn parse_with_hickory(kind: RecordType, words: &[&str], origin: Option<&Name>) -> Result<RData, String> {
    let mut words: Vec<String> = words.iter().map(|word| (*word).into()).collect();
    let name_at = match kind {
        RecordType::HTTPS | RecordType::SVCB => words.get_mut(1),
        RecordType::NAPTR => words.get_mut(5),
        _ => None,
    };
    if let Some(word) = name_at {
        *word = parse_name(word, origin)?.to_ascii();
    }
    match kind {
        RecordType::HTTPS | RecordType::SVCB => order_parameters(words.get_mut(2..).unwrap_or_default())?,
        // The last value may be spread over many words.
        RecordType::SSHFP | RecordType::TLSA => {
            let digits = words.split_off(words.len().min(if kind == RecordType::SSHFP { 2 } else { 3 }));
            words.push(digits.concat());
        }
        _ => {}
    }
    let data = RData::try_from_str(kind, &words.join(" "))
        .map_err(|cause| format!("the {kind} data cannot be read ({cause}); the form \\# LENGTH HEX takes any type"))?;
    to_wire(&data).map(|_| data)
}

/// RFC 9460 allows any order in text, but hickory wants that of the wire.
fn order_parameters(words: &mut [String]) -> Result<(), String> {
    let key = |word: &str| word.split('=').next().unwrap_or("").to_owned();
    words.sort_by_key(|word| key(word).parse::<SvcParamKey>().map_or(u16::MAX, u16::from));
    let mandatory =
        words.iter().filter_map(|word| word.strip_prefix("mandatory=")).flat_map(|list| unquoted(list).split(','));
    match mandatory.into_iter().find(|wanted| !words.iter().any(|word| key(word) == *wanted)) {
        Some(missing) => Err(format!("{missing} is mandatory but absent")),
        None => Ok(()),
    }
}

fn text_record(kind: u16, strings: Vec<&[u8]>) -> Result<RData, String> {
    let text = RData::TXT(TXT::try_new(strings.into_iter()).map_err(|cause| cause.to_string())?);
    let wire = to_wire(&text)?;
    Ok(if kind == SPF { RData::Unknown { code: SPF.into(), rdata: NULL::with(wire) } } else { text })
}

fn to_wire(data: &RData) -> Result<Vec<u8>, String> {
    let mut wire = Vec::new();
    let mut encoder = BinEncoder::new(&mut wire);
    encoder.set_name_encoding(NameEncoding::Uncompressed);
    data.emit(&mut encoder).map_err(|cause| format!("the {} data cannot be sent: {cause}", data.record_type()))?;
    Ok(wire)
}

pub(super) fn parse_name(text: &str, origin: Option<&Name>) -> Result<Name, String> {
    let origin = || origin.ok_or_else(|| format!("{text:?} is relative, but no $ORIGIN comes before it"));
    match text {
        "@" => return origin().cloned(),
        "." => return Ok(Name::root()),
        _ if !text.is_ascii() => return Err(format!("{text:?} is not ASCII; write it in its xn-- form")),
        _ => {}
    }
    let mut labels = unescape(text, Some(b'.'))?;
    if labels.pop_if(|last| last.is_empty()).is_none() {
        labels.extend(origin()?.iter().map(<[u8]>::to_vec));
    }
    Name::from_labels(labels.iter().map(Vec::as_slice))
        .map_err(|_| format!("{text:?} is not a name: labels have 1 to 63 bytes, and names up to 255"))
}

/// Resolves `\X` and `\DDD`, and splits at each separator that is not escaped.
fn unescape(text: &str, separator: Option<u8>) -> Result<Vec<Vec<u8>>, String> {
    let (mut parts, mut part, mut rest) = (Vec::new(), Vec::new(), text.as_bytes());
    while let Some(byte) = rest.split_off_first() {
        match (*byte, rest) {
            (b'\\', [b'0'..=b'9', ..]) => {
                let code = rest.split_off(..3).and_then(|digits| std::str::from_utf8(digits).ok()?.parse::<u8>().ok());
                part.push(code.ok_or_else(|| format!("{text:?} has an escape that is not \\000 to \\255"))?);
            }
            (b'\\', _) => part.extend(rest.split_off_first()),
            _ if Some(*byte) == separator => parts.push(std::mem::take(&mut part)),
            _ => part.push(*byte),
        }
    }
    parts.push(part);
    Ok(parts)
}

fn unquoted(word: &str) -> &str {
    word.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(word)
}

fn number<T: FromStr>(text: &str) -> Result<T, String> {
    text.parse().map_err(|_| format!("{text:?} is not a number in range"))
}

fn hex(words: &[&str]) -> Result<Vec<u8>, String> {
    HEXUPPER_PERMISSIVE.decode(words.concat().as_bytes()).map_err(|_| "the data is not hexadecimal".into())
}
