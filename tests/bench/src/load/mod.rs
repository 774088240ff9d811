//! Sends DNS queries to a server on loopback. This file makes them, and its parts measure.

pub mod latency;
pub mod throughput;

use anyhow::{Result, ensure};
use donar_core::name::Key;
use donar_core::random::Random;
use donar_dns::query::HEADER_BYTES;
use std::net::{SocketAddr, UdpSocket};

const SEED: u64 = 1;
const REPLY_BYTES: usize = 512;

/// A header with one question and one additional record.
const HEADER: &[u8] = b"\0\0\0\0\0\x01\0\0\0\0\0\x01";
/// A header that asks for recursion, with one question and nothing else.
const PLAIN_HEADER: &[u8] = b"\0\0\x01\0\0\x01\0\0\0\0\0\0";
const TYPE_A_CLASS_IN: &[u8] = b"\0\x01\0\x01";
/// An OPT record with an IPv4 /24, which is its last three bytes.
const SUBNET_OPTION: &[u8] = b"\0\0\x29\x04\xd0\0\0\0\0\0\x0b\0\x08\0\x07\0\x01\x18\0\0\0\0";

/// The digits of a name such as s00000 follow the label's length and the letter.
const DIGITS_AT: usize = HEADER_BYTES + 2;
const DIGITS: usize = 5;
/// Client subnets start with 11 to 98, where no network is private.
const LOWEST_FIRST_OCTET: u8 = 11;
const FIRST_OCTETS: u8 = 88;

#[derive(clap::Args)]
pub struct Options {
    server: SocketAddr,
    name: String,
    #[arg(long)]
    seconds: f64,
    /// Queries in flight
    #[arg(long, default_value_t = 1)]
    window: usize,
    /// Draw from this many /24 networks
    #[arg(long, default_value_t = 1 << 20)]
    networks: usize,
    /// Ask as a stub resolver does: for recursion, and with no client subnet
    #[arg(long)]
    plain: bool,
    /// Put a number below this in place of the digits of a name that starts with s00000
    #[arg(long)]
    services: Option<usize>,
    /// Send at most this many a second
    #[arg(long, default_value_t = f64::INFINITY)]
    rate: f64,
}

impl Options {
    fn connect(&self) -> Result<UdpSocket> {
        ensure!(self.server.ip().is_loopback(), "load goes to loopback only");
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.connect(self.server)?;
        Ok(socket)
    }

    /// The query that [`vary`](Self::vary) starts from.
    fn query(&self) -> Vec<u8> {
        let header = if self.plain { PLAIN_HEADER } else { HEADER };
        let name = Key::from_text(&self.name);
        [
            header,
            name.bytes(),
            TYPE_A_CLASS_IN,
            self.additional_section(),
        ]
        .concat()
    }

    fn additional_section(&self) -> &'static [u8] {
        if self.plain { &[] } else { SUBNET_OPTION }
    }

    /// Draws a new id, service and client subnet for a query.
    fn vary(&self, query: &mut [u8], random: &mut Random) {
        let network = random.below(self.networks);
        write_id(query, random.bits() as u16);
        if let Some(services) = self.services {
            let digits = format!("{:0DIGITS$}", random.below(services));
            query[DIGITS_AT..][..DIGITS].copy_from_slice(digits.as_bytes());
        }
        if !self.plain
            && let Some(subnet) = query.last_chunk_mut()
        {
            *subnet = subnet_of(network);
        }
    }
}

/// The three octets of a /24. Numbers that follow each other give networks far apart.
fn subnet_of(network: usize) -> [u8; 3] {
    let [first, second, third, ..] = Random::new(network as u64).bits().to_le_bytes();
    [LOWEST_FIRST_OCTET + first % FIRST_OCTETS, second, third]
}

fn write_id(query: &mut [u8], id: u16) {
    query[..2].copy_from_slice(&id.to_be_bytes());
}

fn read_id(reply: &[u8; REPLY_BYTES]) -> u16 {
    u16::from_be_bytes([reply[0], reply[1]])
}
