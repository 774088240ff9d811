//! The beacon's names: `beacon.<service>`, and `<label>.<service>` with a label that carries a
//! client's network. Only a node can make a label, and it is good for one service and a few minutes.

use aws_lc_rs::{constant_time, hmac};
use data_encoding::BASE32_DNSSEC;
use donar_core::net::Prefix;
use donar_core::observed::network_of;
use donar_core::time::Timestamp;
use std::net::IpAddr;

/// The first label of the name at which a service's beacon is served.
pub const HOST: &str = "beacon";
/// How far a label's time may be from now. It covers the difference that clocks may have.
const LABEL_SECONDS: u64 = 2 * donar_core::limits::CLOCK_SKEW.as_secs();
/// The bytes of an IPv4 client's /24.
const IPV4_NETWORK_BYTES: usize = 3;
/// The bytes of an IPv6 client's /48.
const IPV6_NETWORK_BYTES: usize = 6;
/// How much of the HMAC a label keeps. All of it would not fit in a DNS label.
const TAG_BYTES: usize = 16;

/// Whether a label could be one of the beacon's. It is a quick test, which spares most names that do
/// not exist the search for a service.
pub fn may_use(label: &[u8]) -> bool {
    label == HOST.as_bytes() || label.len() > BASE32_DNSSEC.encode_len(TAG_BYTES)
}

/// Makes and checks labels. A label is, in base 32: the second in which it was made, the client's
/// network, and a tag over both and the service's name.
pub struct Labels {
    key: hmac::Key,
}

impl Labels {
    /// Derives the key from a secret. Nodes with the same secret accept each other's labels.
    pub fn new(secret: &[u8; 32]) -> Self {
        let secret = hmac::Key::new(hmac::HMAC_SHA256, secret);
        let derived = hmac::sign(&secret, b"DONAR beacon 1");
        Self {
            key: hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref()),
        }
    }

    /// The label for a client of a service. `service` is its name in lower-case wire form.
    pub fn make(&self, service: &[u8], client: IpAddr, now: Timestamp) -> String {
        let mut body = (unix_second(now) as u32).to_be_bytes().to_vec();
        match client.to_canonical() {
            IpAddr::V4(v4) => body.extend(&v4.octets()[..IPV4_NETWORK_BYTES]),
            IpAddr::V6(v6) => body.extend(&v6.octets()[..IPV6_NETWORK_BYTES]),
        }
        let signature = self.sign(service, &body);
        let tag = &signature.as_ref()[..TAG_BYTES];
        BASE32_DNSSEC.encode(&[&body[..], tag].concat())
    }

    /// The client's network in a label, if a node made that label for this service, and recently.
    pub fn read(&self, service: &[u8], label: &[u8], now: Timestamp) -> Option<Prefix> {
        let bytes = BASE32_DNSSEC.decode(label).ok()?;
        let (body, tag) = bytes.split_last_chunk::<TAG_BYTES>()?;
        let signature = self.sign(service, body);
        constant_time::verify_slices_are_equal(tag, &signature.as_ref()[..TAG_BYTES]).ok()?;
        let (made, network) = body.split_first_chunk()?;
        let made = u64::from(u32::from_be_bytes(*made));
        if made.abs_diff(unix_second(now)) > LABEL_SECONDS {
            return None;
        }
        let address = match network.len() {
            IPV4_NETWORK_BYTES => IpAddr::V4(zero_padded::<4>(network).into()),
            _ => IpAddr::V6(zero_padded::<16>(network).into()),
        };
        Some(network_of(address))
    }

    fn sign(&self, service: &[u8], body: &[u8]) -> hmac::Tag {
        hmac::sign(&self.key, &[service, body].concat())
    }
}

fn unix_second(time: Timestamp) -> u64 {
    let milliseconds = time.0;
    milliseconds / 1000
}

fn zero_padded<const LENGTH: usize>(bytes: &[u8]) -> [u8; LENGTH] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_is_good_only_for_its_key_service_and_time() {
        let labels = Labels::new(&[1; 32]);
        let made = Timestamp(1_800_000_000_000);
        for (client, network) in [
            ("198.51.100.77", "198.51.100.0/24"),
            ("2001:db8:1:2::3", "2001:db8:1::/48"),
        ] {
            let label = labels.make(b"www", client.parse().unwrap(), made);
            assert_eq!(
                labels.read(b"www", label.to_uppercase().as_bytes(), made),
                network.parse().ok()
            );
            assert_eq!(labels.read(b"api", label.as_bytes(), made), None);
            assert_eq!(
                labels.read(b"www", label.as_bytes(), Timestamp(made.0 + 601_000)),
                None
            );
            assert_eq!(
                Labels::new(&[2; 32]).read(b"www", label.as_bytes(), made),
                None
            );
            for at in 0..label.len() {
                let mut forged = label.clone().into_bytes();
                forged[at] = if forged[at] == b'0' { b'g' } else { b'0' };
                assert_eq!(labels.read(b"www", &forged, made), None);
            }
        }
    }
}
