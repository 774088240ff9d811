//! The serial in a zone's SOA record, and its arithmetic (RFC 1982).

/// An SOA record ends with five numbers of four bytes, and the serial is the first.
const BYTES_FROM_END: usize = 20;
/// A serial is higher than another if it is ahead by less than half of all values.
const HALF: u32 = 1 << 31;

/// The serial in an SOA record's data, unless that is too short to have one.
pub fn read(soa: &[u8]) -> Option<u32> {
    let numbers = soa.last_chunk::<BYTES_FROM_END>()?;
    numbers.first_chunk().copied().map(u32::from_be_bytes)
}

/// Sets the serial in an SOA record's data.
pub fn write(soa: &mut [u8], serial: u32) {
    if let Some(numbers) = soa.last_chunk_mut::<BYTES_FROM_END>() {
        numbers[..size_of::<u32>()].copy_from_slice(&serial.to_be_bytes());
    }
}

/// The serial after this one. It skips 0, which some servers take for "none".
pub fn next(serial: u32) -> u32 {
    serial.wrapping_add(1).max(1)
}

/// Whether `serial` is higher than `other`.
pub fn is_higher(serial: u32, other: u32) -> bool {
    (1..HALF).contains(&serial.wrapping_sub(other))
}
