//! The lookup of a host name, as the engine asks for it and as its host reports it.

use crate::id::AccountId;
use crate::plan::Family;
use alloc::{string::String, vec::Vec};
use core::{net::IpAddr, time::Duration};

/// A name whose IPv4 and IPv6 addresses are wanted.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lookup {
    /// The account that named it, or `None` for the operator.
    pub account: Option<AccountId>,
    /// The name, in lower case and without a final dot.
    pub name: String,
    /// What is done with the addresses.
    pub purpose: Purpose,
}

/// What a [`Lookup`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    /// The addresses are given to clients, or probed.
    Addresses,
    /// They only tell where a replica is.
    Location,
}

impl Lookup {
    /// Whether the guard on private targets applies. Without it, a customer could have the
    /// addresses of the operator's internal names served.
    pub fn is_guarded(&self) -> bool {
        self.account.is_some() && self.purpose == Purpose::Addresses
    }
}

/// What a [`Lookup`] found.
#[derive(Clone, Debug, PartialEq)]
pub struct Found {
    /// The addresses. With none, the name is known to have none or not to exist.
    pub addresses: Vec<IpAddr>,
    /// How long they hold.
    pub lifetime: Duration,
    /// The family whose query failed, if one did. Its earlier addresses stand.
    pub unanswered: Option<Family>,
}
