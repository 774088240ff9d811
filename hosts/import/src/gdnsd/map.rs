//! Which datacenters serve each place and network.

use super::value::Value;
use crate::notes::Notes;
use crate::steering::{Choice, ClientMap, Policy};
use donar_core::geo::Position;
use donar_core::net::Prefix;
use donar_core::route::{Clients, Order};
use donar_files::FileError;
use std::net::{IpAddr, Ipv4Addr};

/// gdnsd's own limit.
const MOST_DATACENTERS: usize = 254;

/// A map, whose choices are indexes of its datacenters.
pub struct Map {
    pub datacenters: Vec<Datacenter>,
    pub choices: ClientMap,
}

pub struct Datacenter {
    pub name: String,
    pub location: Option<Position>,
}

impl Map {
    /// A map that gives everyone these datacenters in order.
    pub fn of_datacenters(names: &Value) -> Result<Self, FileError> {
        if names.items().len() > MOST_DATACENTERS {
            return Err(names.fault(format!("there may be at most {MOST_DATACENTERS}")));
        }
        let mut datacenters = Vec::new();
        for name in names.items() {
            datacenters.push(Datacenter {
                name: name.text()?.into(),
                location: None,
            });
        }
        let all = Choice::listed(0..datacenters.len());
        Ok(Self {
            datacenters,
            choices: [(Clients::Everyone, all)].into(),
        })
    }

    fn index_of(&self, name: &str, value: &Value) -> Result<usize, FileError> {
        let index = self.datacenters.iter().position(|each| each.name == name);
        index.ok_or_else(|| value.fault(format!("the map has no datacenter {name:?}")))
    }

    pub fn locate(&mut self, coordinates: &Value) -> Result<(), FileError> {
        for entry in coordinates.entries()? {
            let [latitude, longitude] = entry.items() else {
                return Err(entry.fault("it must be [latitude, longitude]"));
            };
            let position = Position::new(latitude.parse("a number")?, longitude.parse("a number")?);
            let index = self.index_of(entry.key(), entry)?;
            self.datacenters[index].location = Some(position.map_err(|cause| entry.fault(cause))?);
        }
        Ok(())
    }

    /// What `auto` stands for.
    pub fn nearest(&self) -> Choice {
        let is_located = |index: &usize| self.datacenters[*index].location.is_some();
        Choice {
            branches: (0..self.datacenters.len()).filter(is_located).collect(),
            order: Order::Nearest,
        }
    }

    pub fn is_automatic(&self) -> bool {
        self.datacenters.iter().any(|each| each.location.is_some())
    }

    pub fn choice(&self, list: &Value) -> Result<Choice, FileError> {
        if self.is_automatic() && matches!(list.items(), [only] if only.text() == Ok("auto")) {
            return Ok(self.nearest());
        }
        let mut indexes = Vec::new();
        for name in list.items() {
            indexes.push(self.index_of(name.text()?, name)?);
        }
        Ok(Choice::listed(indexes))
    }

    /// Its choices among the datacenters that a resource defines.
    pub fn choose(&self, mut branches: Vec<Option<Policy>>, skips_first: bool) -> Policy {
        let mut choices = self.choices.clone();
        for choice in choices.values_mut() {
            choice.branches.retain(|index| branches[*index].is_some());
            if skips_first && choice.order == Order::Listed && choice.branches.len() > 1 {
                choice.branches.remove(0);
            }
        }
        if choices.len() == 1
            && let Some(only) = choices.get(&Clients::Everyone)
        {
            let in_order = only
                .branches
                .iter()
                .filter_map(|index| branches[*index].take());
            return Policy::Failover(in_order.collect());
        }
        let or_nothing = |branch: Option<Policy>| branch.unwrap_or(Policy::Failover(Vec::new()));
        Policy::ByClient(choices, branches.into_iter().map(or_nothing).collect())
    }

    pub fn add_networks(&mut self, nets: &Value, notes: &mut Notes) -> Result<(), FileError> {
        for entry in nets.entries()? {
            let Some(network) = parse_network(entry.key()) else {
                notes.add(entry.fault("left out: it is not a network such as 192.0.2.0/24"));
                continue;
            };
            if let Some(choice) = notes.keep(self.choice(entry)) {
                self.choices.insert(Clients::Network(network), choice);
            }
        }
        Ok(())
    }
}

/// As gdnsd does, this clears bits past the length, and reads `::192.0.2.0/120` as IPv4.
fn parse_network(text: &str) -> Option<Prefix> {
    const BITS_BEFORE_IPV4: u8 = 96;
    let (address, length) = text.split_once('/')?;
    let length: u8 = length.parse().ok()?;
    match address.parse().ok()? {
        IpAddr::V6(_) if length > 128 => None,
        IpAddr::V4(_) if length > 32 => None,
        IpAddr::V6(address) if length >= BITS_BEFORE_IPV4 && address.to_bits() >> 32 == 0 => {
            let ipv4 = Ipv4Addr::from_bits(address.to_bits() as u32);
            Some(Prefix::around(ipv4.into(), length - BITS_BEFORE_IPV4))
        }
        address => Some(Prefix::around(address, length)),
    }
}
