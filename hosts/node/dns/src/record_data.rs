//! A record's data, between wire form, in which the catalog keeps it, and hickory's types.

use hickory_proto::rr::{Name, RData, RecordType};
use hickory_proto::serialize::binary::{
    BinDecodable, BinDecoder, BinEncodable, BinEncoder, NameEncoding, Restrict,
};

// The numbers of digest algorithms. SSHFP has the first two, and DS all three.
const SHA1: u8 = 1;
const SHA256: u8 = 2;
const SHA384: u8 = 4;

/// Reads and checks the data of a record of type `kind`.
pub fn decode_data(kind: u16, wire: &[u8]) -> Result<RData, String> {
    let kind = RecordType::from(kind);
    let length = u16::try_from(wire.len())
        .ok()
        .filter(|length| *length > 0)
        .ok_or("the data is empty or too long")?;
    let malformed = |cause| format!("the {kind} data is malformed: {cause}");
    if kind == RecordType::DNAME {
        // hickory has no type for DNAME data, and would take any bytes.
        let target = Name::from_bytes(wire).map_err(malformed)?;
        if !target.to_bytes().is_ok_and(|bytes| bytes == wire) {
            return Err("DNAME data must be one uncompressed name".into());
        }
    }
    check_digest_length(kind, wire)?;
    RData::read(&mut BinDecoder::new(wire), kind, Restrict::new(length)).map_err(malformed)
}

/// Resolvers drop a whole reply over a digest that has the wrong length for its algorithm.
fn check_digest_length(kind: RecordType, wire: &[u8]) -> Result<(), String> {
    let (algorithm, digest) = match (kind, wire) {
        // After the key's algorithm.
        (RecordType::SSHFP, [_, algorithm @ (SHA1 | SHA256), digest @ ..]) => (algorithm, digest),
        // After the key's tag and algorithm.
        (RecordType::DS | RecordType::CDS, [_, _, _, algorithm, digest @ ..]) => {
            (algorithm, digest)
        }
        _ => return Ok(()),
    };
    let expected = match *algorithm {
        SHA1 => 20,
        SHA256 => 32,
        SHA384 => 48,
        _ => return Ok(()),
    };
    if digest.len() != expected {
        return Err(format!(
            "this {kind} digest must have {expected} bytes, not {}",
            digest.len()
        ));
    }
    Ok(())
}

/// The wire form of a record's data, with no name compressed.
pub fn to_wire(data: &RData) -> Result<Vec<u8>, String> {
    let mut wire = Vec::new();
    let mut encoder = BinEncoder::new(&mut wire);
    encoder.set_name_encoding(NameEncoding::Uncompressed);
    data.emit(&mut encoder)
        .map_err(|cause| format!("the {} data cannot be sent: {cause}", data.record_type()))?;
    Ok(wire)
}
