//! Counts hits by client network in the Common and Combined log formats.

use crate::Broken;
use donar_core::limits::NETWORKS_PER_REPORT;
use donar_core::net::Prefix;
use donar_core::observed::{condense, network_of};
use donar_files::FileError;
use foldhash::HashMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// Bounds the memory that a log with very many clients takes.
const MOST_NETWORKS: usize = 100_000;
/// Far below [`MOST_NETWORKS`], so that condensing is rare.
const NETWORKS_AFTER_CONDENSING: usize = MOST_NETWORKS / 10;
/// How much of a broken line an error quotes.
const EXCERPT_BYTES: usize = 60;
const UTF8_BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The hits in the lines that have been counted so far.
#[derive(Default)]
pub struct Hits {
    pub total: u64,
    pub broken: Broken,
    /// Hits whose client is logged by name, and so cannot be located.
    pub named: u64,
    by_network: HashMap<Prefix, f64>,
}

impl Hits {
    /// Counts what stands between two line feeds, which may be several lines ended by returns.
    pub fn count(&mut self, line: &[u8]) {
        if memchr::memchr2(0, b'\r', line).is_none() {
            self.count_one(line);
            return;
        }
        // UTF-16 puts a zero beside each character that matters here, and a file that was truncated
        // under its writer starts with zeros. The other two bytes are UTF-16's byte-order mark.
        let narrow: Vec<u8> = line
            .iter()
            .copied()
            .filter(|byte| !matches!(byte, 0 | 0xfe | 0xff))
            .collect();
        for line in narrow.split(|byte| *byte == b'\r') {
            self.count_one(line);
        }
    }

    fn count_one(&mut self, line: &[u8]) {
        let line = line.trim_ascii();
        let line = line.strip_prefix(UTF8_BYTE_ORDER_MARK).unwrap_or(line);
        if line.is_empty() {
            return;
        }
        let Some(client) = client_of(line) else {
            let excerpt = String::from_utf8_lossy(&line[..line.len().min(EXCERPT_BYTES)]);
            self.broken.count(FileError::new(format!("{excerpt:?}")));
            return;
        };
        self.total += 1;
        self.named += u64::from(client.is_unspecified());
        *self.by_network.entry(network_of(client)).or_default() += 1.0;
        if self.by_network.len() > MOST_NETWORKS {
            let all = self.by_network.drain().collect();
            self.by_network
                .extend(condense(all, NETWORKS_AFTER_CONDENSING));
        }
    }

    /// The hits of each network, condensed to fit one report.
    pub fn networks(&self) -> Vec<(Prefix, f32)> {
        let all = self
            .by_network
            .iter()
            .map(|(network, count)| (*network, *count))
            .collect();
        condense(all, NETWORKS_PER_REPORT)
            .into_iter()
            .map(|(network, count)| (network, count as f32))
            .collect()
    }
}

/// The client in `client ident user [date] "request" status ...`, with or without a virtual host in
/// front. A client that is logged by name gives the unspecified address.
fn client_of(line: &[u8]) -> Option<IpAddr> {
    const BEFORE_DATE: &[u8] = b" [";
    const BEFORE_REQUEST: &[u8] = b"] \"";
    let date = memchr::memmem::find(line, BEFORE_DATE)?;
    let request =
        date + memchr::memmem::find(&line[date..], BEFORE_REQUEST)? + BEFORE_REQUEST.len();
    if !has_status(&line[request..]) {
        return None;
    }
    let mut fields = line[..date].split(|byte| *byte == b' ');
    let first = fields.next()?;
    let second = fields.next()?;
    let third = fields.next()?;
    // A virtual host may be an address too. A list of forwarders has commas, and starts with the client.
    let has_virtual_host = !first.contains(&b',') && address_in(second).is_some();
    let candidates = if has_virtual_host {
        [second, third]
    } else {
        [first, second]
    };
    let client = candidates.into_iter().find_map(address_in);
    Some(client.unwrap_or(Ipv4Addr::UNSPECIFIED.into()))
}

/// Whether a status follows the request's closing quote. The request may hold quotes of its own.
fn has_status(from_request: &[u8]) -> bool {
    memchr::memchr_iter(b'"', from_request).any(|quote| {
        matches!(
            from_request[quote..],
            [_, b' ', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b' ', ..]
        )
    })
}

/// The address in a field, without any brackets, port, zone or further forwarders.
fn address_in(field: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(field).ok()?.split([',', '%']).next()?;
    text.trim_matches(['[', ']'])
        .parse()
        .or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip()))
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_both_formats_and_counts_what_is_broken() {
        let mut hits = Hits::default();
        let rest = "[10/Oct/2026:13:55:36 -0700] \"GET /\\\" HTTP/1.0\" 200 2326";
        for start in [
            "192.0.2.1:5555 - -",
            "::ffff:192.0.2.9 - frank n",
            "10.0.0.1:80 192.0.2.3 - -",
            "10.0.0.1:80 192.0.2.3 - CN=a,O=b",
            "2001:db8:1:2::3, 10.0.0.1 - -",
            "host.test - -",
        ] {
            hits.count(format!("{start} {rest}").as_bytes());
            hits.count(format!("{start} {rest} \"-\" \"agent\"\r").as_bytes());
        }
        for line in [
            &b""[..],
            b"192.0.2.1 - - [10/Oct/2026:13:55:36 -0700] \"GET /",
            b"\xff\xfe",
            b"192.0.2.1",
        ] {
            hits.count(line);
        }
        let networks: Vec<String> = hits
            .networks()
            .iter()
            .map(|(network, count)| format!("{network} {count}"))
            .collect();
        assert_eq!(
            networks,
            ["0.0.0.0/24 2", "192.0.2.0/24 8", "2001:db8:1::/48 2"]
        );
        assert_eq!((hits.total, hits.broken.lines, hits.named), (12, 3, 2));
    }

    #[test]
    fn utf_16_and_bare_returns_read_the_same() {
        let line = "192.0.2.1 - - [x] \"GET /\" 200 1";
        for unit in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<u8> = format!("\u{feff}{line}\r\n{line}\r{line}\n")
                .encode_utf16()
                .flat_map(unit)
                .collect();
            let mut hits = Hits::default();
            for line in bytes.split(|byte| *byte == b'\n') {
                hits.count(line);
            }
            assert_eq!((hits.total, hits.named, hits.broken.lines), (3, 0, 0));
        }
    }

    #[test]
    fn any_number_of_networks_fits_a_report_with_the_same_shares() {
        let mut hits = Hits::default();
        for n in 0..300_000u32 {
            let client = if n % 3 == 0 {
                Ipv4Addr::new(1, 1, 1, 1)
            } else {
                Ipv4Addr::from_bits((1 << 31) | n << 8)
            };
            hits.count(format!("{client} - - [x] \"GET /\" 200 1").as_bytes());
        }
        let networks = hits.networks();
        assert!(networks.len() <= NETWORKS_PER_REPORT && hits.by_network.len() <= MOST_NETWORKS);
        assert_eq!(
            (
                networks[0].1,
                networks.iter().map(|(_, count)| count).sum::<f32>()
            ),
            (100_000.0, 300_000.0)
        );
    }
}
