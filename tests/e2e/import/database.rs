//! Writes a small geo database in MaxMind's format, which both gdnsd and a node can read.

use donar_core::net::Prefix;
use std::net::IpAddr;

/// A continent, a country, a subdivision that may be empty, a latitude and a longitude.
pub type Place = (&'static str, &'static str, &'static str, f64, f64);

/// What follows one bit of an address in the search tree.
#[derive(Clone, Copy)]
enum Branch {
    Nothing,
    Node(usize),
    /// The offset of a record in the data section.
    Record(usize),
}

/// The zeros between the search tree and the data.
const SEPARATOR: [u8; 16] = [0; 16];

/// A city database of networks that do not overlap.
pub fn write(networks: &[(Prefix, Place)]) -> Vec<u8> {
    let mut nodes = vec![[Branch::Nothing; 2]];
    let mut data = Vec::new();
    for (network, place) in networks {
        insert(&mut nodes, *network, data.len());
        data.extend(record(place));
    }
    let mut file = Vec::new();
    for branch in nodes.iter().flatten() {
        let value = match branch {
            Branch::Nothing => nodes.len(),
            Branch::Node(index) => *index,
            Branch::Record(offset) => nodes.len() + SEPARATOR.len() + offset,
        };
        file.extend((value as u32).to_be_bytes());
    }
    file.extend(SEPARATOR);
    file.extend(data);
    file.extend(b"\xab\xcd\xefMaxMind.com");
    file.extend(map(&[
        ("binary_format_major_version", uint16(2)),
        ("binary_format_minor_version", uint16(0)),
        ("build_epoch", uint64(1)),
        ("database_type", text("Test-City")),
        ("description", map(&[("en", text("Made up"))])),
        ("ip_version", uint16(6)),
        ("languages", array(&[text("en")])),
        ("node_count", uint32(nodes.len() as u32)),
        ("record_size", uint16(32)),
    ]));
    file
}

fn insert(nodes: &mut Vec<[Branch; 2]>, network: Prefix, offset: usize) {
    let (bits, length) = match network.first() {
        IpAddr::V4(address) => (address.to_bits().into(), network.length() + 96),
        IpAddr::V6(address) => (address.to_bits(), network.length()),
    };
    let bit = |index: u8| (bits >> (127 - index) & 1) as usize;
    let mut node = 0;
    for index in 0..length - 1 {
        if let Branch::Node(next) = nodes[node][bit(index)] {
            node = next;
            continue;
        }
        nodes[node][bit(index)] = Branch::Node(nodes.len());
        node = nodes.len();
        nodes.push([Branch::Nothing; 2]);
    }
    nodes[node][bit(length - 1)] = Branch::Record(offset);
}

fn record((continent, country, subdivision, latitude, longitude): &Place) -> Vec<u8> {
    let location = [
        ("latitude", double(*latitude)),
        ("longitude", double(*longitude)),
    ];
    let mut fields = vec![
        ("continent", map(&[("code", text(continent))])),
        ("country", map(&[("iso_code", text(country))])),
        ("location", map(&location)),
    ];
    if !subdivision.is_empty() {
        fields.push((
            "subdivisions",
            array(&[map(&[("iso_code", text(subdivision))])]),
        ));
    }
    map(&fields)
}

/// A value of one of the format's numbered types. Its size must be below 29.
fn value(kind: u8, size: usize, payload: &[u8]) -> Vec<u8> {
    match kind {
        ..=7 => [&[kind << 5 | size as u8], payload].concat(),
        _ => [&[size as u8, kind - 7], payload].concat(),
    }
}

fn text(text: &str) -> Vec<u8> {
    value(2, text.len(), text.as_bytes())
}

fn double(number: f64) -> Vec<u8> {
    value(3, 8, &number.to_be_bytes())
}

fn uint16(number: u16) -> Vec<u8> {
    value(5, 2, &number.to_be_bytes())
}

fn uint32(number: u32) -> Vec<u8> {
    value(6, 4, &number.to_be_bytes())
}

fn map(entries: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let pairs = entries
        .iter()
        .flat_map(|(key, value)| [text(key), value.clone()]);
    value(7, entries.len(), &Vec::from_iter(pairs.flatten()))
}

fn uint64(number: u64) -> Vec<u8> {
    value(9, 8, &number.to_be_bytes())
}

fn array(items: &[Vec<u8>]) -> Vec<u8> {
    value(11, items.len(), &items.concat())
}
