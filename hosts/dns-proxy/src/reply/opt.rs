//! Finds the OPT record of an upstream's message, which is meant for the proxy itself (RFC 6891).

use crate::header;
use donar_dns::query::HEADER_BYTES;
use hickory_proto::op::{Query, ResponseCode};
use hickory_proto::rr::{Name, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

/// The code of the cookie option (RFC 7873).
pub(crate) const COOKIE_OPTION: u16 = 10;

/// What an OPT record says.
pub struct Opt<'a> {
    /// The message's whole response code, of which the header holds only the low bits.
    pub code: ResponseCode,
    /// The data of the first cookie option.
    pub cookie: Option<&'a [u8]>,
}

impl<'a> Opt<'a> {
    /// `None` if the message has no such record, or cannot be read as far as that.
    pub fn find(message: &'a [u8]) -> Option<Self> {
        let mut decoder = BinDecoder::new(message);
        decoder.read_slice(HEADER_BYTES).ok()?;
        for _ in 0..header::count(message, header::QUESTION_COUNT) {
            Query::read(&mut decoder).ok()?;
        }
        loop {
            Name::read(&mut decoder).ok()?;
            let kind = RecordType::from(decoder.read_u16().ok()?.unverified());
            let _class = decoder.read_u16().ok()?;
            let [high_bits, ..] = decoder.read_u32().ok()?.unverified().to_be_bytes();
            let data = read_with_length(&mut decoder)?;
            if kind == RecordType::OPT {
                let low_bits = header::response_code(message).low();
                return Some(Self {
                    code: ResponseCode::from(high_bits, low_bits),
                    cookie: find_cookie(data),
                });
            }
        }
    }
}

fn find_cookie(options: &[u8]) -> Option<&[u8]> {
    let mut decoder = BinDecoder::new(options);
    loop {
        let code = decoder.read_u16().ok()?.unverified();
        let data = read_with_length(&mut decoder)?;
        if code == COOKIE_OPTION {
            return Some(data);
        }
    }
}

fn read_with_length<'a>(decoder: &mut BinDecoder<'a>) -> Option<&'a [u8]> {
    let length = decoder.read_u16().ok()?.unverified();
    Some(decoder.read_slice(length.into()).ok()?.unverified())
}
