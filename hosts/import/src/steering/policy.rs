//! The tree of policies that both importers read their input into.

use donar_core::geo::Position;
use donar_core::health::Check;
use donar_core::limits::{ADDRESSES_PER_REPLICA, REPLICAS_PER_ANSWER};
use donar_core::name::DomainName;
use donar_core::net::Prefix;
use donar_core::place::Continent;
use donar_core::route::{Clients, Order};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

/// How a name is answered.
#[derive(Clone, Debug, PartialEq)]
pub enum Policy {
    /// With this target.
    Answer(Box<Target>),
    /// By the first of these that is up.
    Failover(Vec<Policy>),
    /// By one of these, in proportion to its weight.
    Weighted(Vec<(f64, Policy)>),
    /// By the one whose targets are nearest.
    Nearest(Vec<Policy>),
    /// By this many of these at once.
    Several(u8, Vec<Policy>),
    /// By one of these for IPv4, and by another for IPv6.
    Families(Vec<Policy>),
    /// By those of these branches that the map has for the client.
    ByClient(ClientMap, Vec<Policy>),
}

/// What each kind of client gets. The most specific entry wins, and without one there is no answer.
pub type ClientMap = BTreeMap<Clients, Choice>;

/// The branches that some clients may use.
#[derive(Clone, Debug, PartialEq)]
pub struct Choice {
    /// Indexes of branches, each at most once. With none, the answer is empty, and no backup is tried.
    pub branches: Vec<usize>,
    pub order: Order,
}

/// One answer: some addresses, or a host name. It becomes a replica.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Target {
    /// What the input calls it.
    pub label: String,
    /// The datacenter that it is in.
    pub site: Option<String>,
    pub addresses: Vec<IpAddr>,
    pub host: Option<DomainName>,
    pub location: Option<Position>,
    pub check: Option<Check>,
    /// Whether the input has it down for good.
    pub is_off: bool,
}

impl Target {
    /// Whether a query could be answered by either, as opposed to one being for IPv4 and the other
    /// for IPv6.
    pub fn competes_with(&self, other: &Self) -> bool {
        let both_have = |is_ipv4| self.has_family(is_ipv4) && other.has_family(is_ipv4);
        both_have(true) || both_have(false)
    }

    pub fn has_family(&self, is_ipv4: bool) -> bool {
        let mut addresses = self.addresses.iter();
        self.host.is_some() || addresses.any(|address| address.is_ipv4() == is_ipv4)
    }
}

impl Choice {
    /// These branches in this order, without repeats.
    pub fn listed(branches: impl IntoIterator<Item = usize>) -> Self {
        let mut seen = BTreeSet::new();
        let mut branches: Vec<usize> = branches.into_iter().collect();
        branches.retain(|branch| seen.insert(*branch));
        Self {
            branches,
            order: Order::Listed,
        }
    }
}

impl Policy {
    /// Answers with all of a target, which is split if it has more addresses than a replica may.
    pub fn all_of(mut target: Target) -> Self {
        let mut seen = BTreeSet::new();
        target.addresses.retain(|address| seen.insert(*address));
        if target.addresses.len() <= ADDRESSES_PER_REPLICA {
            return Self::Answer(Box::new(target));
        }
        let addresses = std::mem::take(&mut target.addresses);
        let (ipv4, ipv6): (Vec<IpAddr>, _) = addresses.into_iter().partition(IpAddr::is_ipv4);
        let mut families = Vec::new();
        for (family, addresses) in [("v4", ipv4), ("v6", ipv6)] {
            let part = |chunk: &[IpAddr]| {
                Self::Answer(Box::new(Target {
                    label: format!("{}-{family}", target.label),
                    addresses: chunk.into(),
                    ..target.clone()
                }))
            };
            let parts: Vec<Self> = addresses.chunks(ADDRESSES_PER_REPLICA).map(part).collect();
            if parts.len() > 1 {
                let count = parts.len().min(REPLICAS_PER_ANSWER.into());
                families.push(Self::Several(count as u8, parts));
            } else {
                families.extend(parts);
            }
        }
        Self::Families(families)
    }

    /// Names the targets after the branch that they are in.
    pub fn labelled(mut self, branch: &str) -> Self {
        let is_alone = self.targets().len() == 1;
        self.edit_targets(&mut |target| {
            target.label = if is_alone {
                branch.into()
            } else {
                format!("{branch}-{}", target.label)
            };
        });
        self
    }

    pub fn edit_targets(&mut self, edit: &mut impl FnMut(&mut Target)) {
        match self {
            Self::Answer(target) => edit(target),
            Self::Weighted(parts) => parts
                .iter_mut()
                .for_each(|(_, part)| part.edit_targets(edit)),
            Self::Failover(parts)
            | Self::Nearest(parts)
            | Self::Several(_, parts)
            | Self::Families(parts)
            | Self::ByClient(_, parts) => parts.iter_mut().for_each(|part| part.edit_targets(edit)),
        }
    }

    pub fn targets(&self) -> Vec<&Target> {
        match self {
            Self::Answer(target) => vec![target],
            _ => self.parts().into_iter().flat_map(Self::targets).collect(),
        }
    }

    /// Every kind of client that it tells apart. There are none if it treats all alike.
    pub(super) fn clients(&self) -> BTreeSet<Clients> {
        let mut clients: BTreeSet<_> = self.parts().into_iter().flat_map(Self::clients).collect();
        if let Self::ByClient(map, _) = self {
            clients.insert(Clients::Everyone);
            clients.extend(map.keys());
        }
        clients
    }

    fn parts(&self) -> Vec<&Self> {
        match self {
            Self::Answer(_) => Vec::new(),
            Self::Weighted(parts) => parts.iter().map(|(_, part)| part).collect(),
            Self::Failover(parts)
            | Self::Nearest(parts)
            | Self::Several(_, parts)
            | Self::Families(parts)
            | Self::ByClient(_, parts) => parts.iter().collect(),
        }
    }
}

/// These clients, and then each wider kind that holds them.
pub fn enclosing(clients: Clients) -> impl Iterator<Item = Clients> {
    std::iter::successors(Some(clients), |narrow| match *narrow {
        Clients::Everyone => None,
        Clients::Continent(_) => Some(Clients::Everyone),
        Clients::Country(country) => {
            Some(Continent::of(country).map_or(Clients::Everyone, Clients::Continent))
        }
        Clients::Subdivision(subdivision) => Some(Clients::Country(subdivision.country())),
        Clients::Network(network) => Some(match network.length().checked_sub(1) {
            Some(length) => Clients::Network(Prefix::around(network.first(), length)),
            None => Clients::Everyone,
        }),
    })
}
