//! A map of the size that a large site has: seven datacenters, which every country and a thousand
//! networks each put in an order of their own.

use donar_core::geo::Country;
use donar_core::net::Prefix;
use donar_core::place::Continent;
use donar_core::random::Random;
use std::collections::BTreeSet;
use std::net::IpAddr;

const DATACENTERS: [&str; 7] = ["iad", "ams", "sin", "sfo", "dfw", "mrs", "gru"];

/// What replaces three files of the sample configuration.
pub struct LargeMap {
    pub maps: String,
    pub nets: String,
    pub resource: String,
    /// Those in `nets`. Many lie inside others.
    pub networks: BTreeSet<Prefix>,
}

impl LargeMap {
    pub fn new(random: &mut Random) -> Self {
        let mut places = String::new();
        for continent in Continent::ALL {
            places += &format!("{continent} => {{ default => {}\n", shuffled(random));
            for country in countries().filter(|each| Continent::of(*each) == Some(continent)) {
                places += &format!("  {country} => {}\n", shuffled(random));
            }
            places += "}\n";
        }
        let maps = format!(
            "world => {{ geoip2_db => places.mmdb, nets => offices, datacenters => [{}]\n\
             map => {{\n{places}}} }}",
            DATACENTERS.join(", ")
        );

        let networks = networks(random);
        let mut nets = String::from("11.0.0.0/8 => [sin, ams]\n");
        for network in &networks {
            nets += &format!("{network} => {}\n", shuffled(random));
        }

        let mut dcmap = String::new();
        for (name, n) in DATACENTERS.iter().zip(1..) {
            dcmap +=
                &format!("{name} => {{ addrs_v4 => 192.0.2.{n}, addrs_v6 => 2001:db8::{n} }}\n");
        }
        Self {
            maps,
            nets,
            resource: format!("text => {{ map => world, dcmap => {{\n{dcmap}}} }}"),
            networks,
        }
    }
}

/// Every code of two letters.
fn countries() -> impl Iterator<Item = Country> {
    let codes = ('A'..='Z').flat_map(|one| ('A'..='Z').map(move |two| format!("{one}{two}")));
    codes.filter_map(|code| code.parse().ok())
}

fn networks(random: &mut Random) -> BTreeSet<Prefix> {
    let mut networks = BTreeSet::new();
    while networks.len() < 1000 {
        let [high, low] = [random.below(16) as u8, random.below(256) as u8];
        let ipv4 = IpAddr::from([31, high, low, 0]);
        let ipv6 = IpAddr::from([0x2a03, high.into(), low.into(), 0, 0, 0, 0, 0]);
        networks.insert(Prefix::around(ipv4, 24 - random.below(8) as u8));
        networks.insert(Prefix::around(ipv6, 48 - random.below(8) as u8));
    }
    networks
}

/// All the datacenters, as a list in some order.
fn shuffled(random: &mut Random) -> String {
    let mut names = DATACENTERS;
    for index in 1..names.len() {
        names.swap(index, random.below(index + 1));
    }
    format!("[{}]", names.join(", "))
}
