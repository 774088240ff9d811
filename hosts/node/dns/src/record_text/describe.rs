//! Writes a record's type and data as text.

use crate::record_data::decode_data;
use data_encoding::HEXUPPER_PERMISSIVE;
use hickory_proto::rr::{Name, RData, RecordType};
use hickory_proto::serialize::binary::BinDecodable;

/// The type and data of a record, as a zone file would have them.
pub fn describe_data(kind: u16, wire: &[u8]) -> String {
    match decode_data(kind, wire) {
        Ok(RData::Unknown {
            code: RecordType::DNAME,
            ..
        }) => {
            format!("DNAME {}", Name::from_bytes(wire).unwrap_or_default())
        }
        Ok(RData::TXT(text)) => {
            let mut line = String::from("TXT");
            for string in &text.txt_data {
                line.push(' ');
                line.push_str(&quoted(string));
            }
            line
        }
        // The generic form of RFC 3597.
        Ok(RData::Unknown { .. }) | Err(_) => {
            let digits = HEXUPPER_PERMISSIVE.encode(wire);
            format!("TYPE{kind} \\# {} {digits}", wire.len())
        }
        Ok(data) => format!("{} {data}", data.record_type()),
    }
}

/// A string in quotation marks, with escapes for all but printable ASCII.
fn quoted(bytes: &[u8]) -> String {
    let escape = |byte: &u8| match byte {
        b'"' | b'\\' => format!("\\{}", char::from(*byte)),
        b' '..=b'~' => char::from(*byte).into(),
        _ => format!("\\{byte:03}"),
    };
    format!("\"{}\"", bytes.iter().map(escape).collect::<String>())
}
