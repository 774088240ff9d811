//! Routes: for the clients in some places or networks, which replicas serve them.

use crate::geo::{Country, Region};
use crate::name::ReplicaName;
use crate::net::Prefix;
use crate::place::{Continent, Subdivision, standard_country};
use crate::{Invalid, invalid};
use alloc::vec::Vec;
use core::{fmt, net::IpAddr, str::FromStr};
use serde::{Deserialize, Serialize};

/// Sends some clients to a list of replicas. Of the routes for a client, the most specific wins.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    /// Whom it is for.
    pub clients: Vec<Clients>,
    /// The replicas that serve them.
    pub replicas: Vec<ReplicaName>,
    /// Which of those comes first.
    pub order: Order,
    /// What the clients get while none of those is up.
    pub otherwise: Otherwise,
}

/// A set of clients that a route names, from the least specific kind to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Clients {
    /// `*`, which includes those that no geo source knows.
    Everyone,
    /// Such as `continent:EU`.
    Continent(Continent),
    /// Such as `country:TR`.
    Country(Country),
    /// Such as `subdivision:US-NY`.
    Subdivision(Subdivision),
    /// Such as `198.51.100.0/24`.
    Network(Prefix),
}

/// Which of a route's replicas a client gets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    /// The first that is up and has room.
    #[default]
    Listed,
    /// The nearest that is up and has room.
    Nearest,
}

/// What a route's clients get while none of its replicas is up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Otherwise {
    /// Any other replica.
    #[default]
    Any,
    /// Never a replica outside the list.
    None,
    /// The list's first or nearest all the same, and never a replica outside it.
    Answer,
}

impl Route {
    /// The networks among its clients.
    pub fn networks(&self) -> impl Iterator<Item = Prefix> {
        self.clients.iter().filter_map(|clients| match clients {
            Clients::Network(network) => Some(*network),
            _ => None,
        })
    }

    /// Whether its list is empty to no purpose. One that its clients may not leave is a way to
    /// refuse them, and so outlasts its last replica.
    pub fn is_void(&self) -> bool {
        self.replicas.is_empty() && self.otherwise == Otherwise::Any
    }
}

impl Clients {
    /// The places that a region lies in, from the most specific.
    #[inline]
    pub fn places_of(region: Region) -> impl Iterator<Item = Self> {
        let places = [
            region.subdivision.map(Self::Subdivision),
            region.country.map(Self::Country),
            region.continent.map(Self::Continent),
        ];
        places.into_iter().flatten()
    }

    /// Whether the client with this address, in this region, is one of them.
    pub fn include(self, address: IpAddr, region: Region) -> bool {
        match self {
            Self::Everyone => true,
            Self::Network(network) => network.contains(address),
            place => Self::places_of(region).any(|own| own == place),
        }
    }
}

impl FromStr for Clients {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.split_once(':') {
            None if text == "*" => Ok(Self::Everyone),
            Some(("continent", code)) => code.parse().map(Self::Continent),
            Some(("country", code)) => code.parse().map(standard_country).map(Self::Country),
            Some(("subdivision", code)) => code.parse().map(Self::Subdivision),
            _ if text.contains('/') => text.parse().map(Self::Network),
            _ => text.parse().map(Self::Network).map_err(|_| {
                invalid!(
                    "{text:?} names no clients: use continent:EU, country:TR, subdivision:US-NY, \
                     a network or *"
                )
            }),
        }
    }
}

impl fmt::Display for Clients {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Everyone => f.write_str("*"),
            Self::Continent(continent) => write!(f, "continent:{continent}"),
            Self::Country(country) => write!(f, "country:{country}"),
            Self::Subdivision(subdivision) => write!(f, "subdivision:{subdivision}"),
            Self::Network(network) => network.fmt(f),
        }
    }
}
