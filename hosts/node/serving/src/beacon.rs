//! The beacon's names: `beacon.<service>`, and `<label>.<service>` with a label that carries a
//! client's network. Only a node can make a label, and it is good for one service and a few minutes.

use aws_lc_rs::{constant_time, hmac};
use data_encoding::BASE32_DNSSEC;
use donar_core::net::Prefix;
use donar_core::observed::network_of;
use donar_core::time::Timestamp;
use std::net::IpAddr;

pub const HOST: &str = "beacon";
/// Covers the difference that clocks may have.
const LABEL_SECONDS: u64 = 2 * donar_core::limits::CLOCK_SKEW.as_secs();
const TAG_BYTES: usize = 16;

pub struct Labels(hmac::Key);

impl Labels {
    /// Nodes with the same secret accept each other's labels.
    pub fn new(secret: &[u8; 32]) -> Self {
        let derived = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, secret),
            b"DONAR beacon 1",
        );
        Self(hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref()))
    }

    /// `service` is its name in lower-case wire form.
    pub fn make(&self, service: &[u8], client: IpAddr, now: Timestamp) -> String {
        let mut body = ((now.0 / 1000) as u32).to_be_bytes().to_vec();
        match client.to_canonical() {
            IpAddr::V4(v4) => body.extend(&v4.octets()[..3]),
            IpAddr::V6(v6) => body.extend(&v6.octets()[..6]),
        }
        BASE32_DNSSEC.encode(&[&body[..], &self.tag(service, &body).as_ref()[..TAG_BYTES]].concat())
    }

    pub fn read(&self, service: &[u8], label: &[u8], now: Timestamp) -> Option<Prefix> {
        let bytes = BASE32_DNSSEC.decode(label).ok()?;
        let (body, tag) = bytes.split_last_chunk::<TAG_BYTES>()?;
        constant_time::verify_slices_are_equal(tag, &self.tag(service, body).as_ref()[..TAG_BYTES])
            .ok()?;
        let (made, network) = body.split_first_chunk()?;
        let address = match *network {
            [a, b, c] => IpAddr::from([a, b, c, 0]),
            _ => IpAddr::from(std::array::from_fn::<u8, 16, _>(|at| {
                network.get(at).copied().unwrap_or(0)
            })),
        };
        (u64::from(u32::from_be_bytes(*made)).abs_diff(now.0 / 1000) <= LABEL_SECONDS)
            .then(|| network_of(address))
    }

    fn tag(&self, service: &[u8], body: &[u8]) -> hmac::Tag {
        hmac::sign(&self.0, &[service, body].concat())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_is_good_only_for_its_key_service_and_time() {
        let (labels, made) = (Labels::new(&[1; 32]), Timestamp(1_800_000_000_000));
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
