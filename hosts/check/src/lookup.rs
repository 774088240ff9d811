//! Iterative lookups: asks name servers directly, and follows their referrals downwards.

use crate::records::{addresses_of, servers_of};
use anyhow::{Context, Result, anyhow, bail, ensure};
use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::{Name, RecordType};
use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

/// The most servers asked for one zone, and the most addresses asked for one server.
pub const MOST_ASKED: usize = 16;
/// The most referrals followed for one name.
const MOST_REFERRALS: usize = 16;
/// A referral without glue needs a lookup of its own. This is how deep those may nest.
const MOST_NESTED_LOOKUPS: usize = 2;
/// How many of the servers in a referral without glue are looked up.
const GLUELESS_SERVERS_TRIED: usize = 2;

/// Where lookups start.
#[derive(Clone, Copy)]
pub struct Settings {
    /// A server of any zone above the domain. Those that it refers to are asked on the same port.
    pub server: SocketAddr,
    /// A recursive resolver, for name servers that lie outside what `server` knows.
    pub resolver: Option<SocketAddr>,
}

/// Looks names up from one starting point. It caches nothing.
pub struct Lookup(pub Settings);

impl Lookup {
    /// Asks one server, without recursion.
    pub async fn ask(&self, server: IpAddr, name: &Name, kind: RecordType) -> Result<Message> {
        let address = SocketAddr::new(server, self.0.server.port());
        let wants_recursion = false;
        let reply = donar_resolver::send(address, name.clone(), kind, wants_recursion)
            .await
            .context("it does not answer")?;
        let code = reply.metadata.response_code;
        ensure!(
            matches!(code, ResponseCode::NoError | ResponseCode::NXDomain),
            "it says \"{code}\""
        );
        Ok(reply)
    }

    /// The parent's referral to a domain, or the answer of a server that holds the domain too.
    pub async fn delegation(&self, domain: &Name) -> Result<Message> {
        self.follow(domain, RecordType::NS, 0).await
    }

    /// A name server's addresses of both families.
    pub async fn addresses(&self, server: &Name) -> Result<BTreeSet<IpAddr>> {
        self.nested_addresses(server, 0).await
    }

    /// A failure counts only if neither family has an address. `nesting` is the number of lookups
    /// that wait for this one.
    async fn nested_addresses(&self, server: &Name, nesting: usize) -> Result<BTreeSet<IpAddr>> {
        let mut addresses = BTreeSet::new();
        let mut failure = None;
        for kind in [RecordType::A, RecordType::AAAA] {
            match self.resolve(server, kind, nesting).await {
                Ok(reply) => addresses.extend(addresses_of(server, &reply.answers)),
                Err(cause) => failure = Some(cause),
            }
        }
        match failure {
            Some(cause) if addresses.is_empty() => Err(cause),
            _ => Ok(addresses),
        }
    }

    /// Asks the resolver if there is one, and follows referrals if not.
    async fn resolve(&self, name: &Name, kind: RecordType, nesting: usize) -> Result<Message> {
        let Some(resolver) = self.0.resolver else {
            let reply = self.follow(name, kind, nesting).await;
            return reply.context("it may need --resolver");
        };
        let wants_recursion = true;
        donar_resolver::send(resolver, name.clone(), kind, wants_recursion)
            .await
            .context("the resolver does not answer")
    }

    /// Follows referrals to an authoritative reply, or for NS to the referral for the name itself.
    async fn follow(&self, name: &Name, kind: RecordType, nesting: usize) -> Result<Message> {
        let mut servers = BTreeSet::from([self.0.server.ip()]);
        let mut depth = 0;
        for _ in 0..MOST_REFERRALS {
            let reply = self.ask_in_turn(&servers, name, kind, depth).await?;
            let Some(zone) = referred_zone(&reply, name, depth) else {
                return Ok(reply);
            };
            if kind == RecordType::NS && zone == name {
                return Ok(reply);
            }
            servers = self.referred_addresses(&reply, zone, nesting).await;
            depth = zone.iter().len();
        }
        bail!("the referrals for {name} do not end")
    }

    /// The first usable reply from a zone's servers, or else the last failure.
    async fn ask_in_turn(
        &self,
        servers: &BTreeSet<IpAddr>,
        name: &Name,
        kind: RecordType,
        depth: usize,
    ) -> Result<Message> {
        let mut failure = anyhow!("no server above {name} has an address");
        for &server in servers.iter().take(MOST_ASKED) {
            let cause = match self.ask(server, name, kind).await {
                Ok(reply) if reply.metadata.authoritative => return Ok(reply),
                Ok(reply) if referred_zone(&reply, name, depth).is_some() => return Ok(reply),
                Ok(_) => anyhow!("it neither answers nor refers onward"),
                Err(cause) => cause,
            };
            failure = cause.context(format!("{server} was asked for {name}"));
        }
        Err(failure)
    }

    /// The addresses of the servers that a referral names: its glue, or else what lookups find.
    async fn referred_addresses(
        &self,
        referral: &Message,
        zone: &Name,
        nesting: usize,
    ) -> BTreeSet<IpAddr> {
        let servers = servers_of(zone, &referral.authorities);
        let mut addresses: BTreeSet<IpAddr> = servers
            .iter()
            .flat_map(|server| addresses_of(server, &referral.additionals))
            .collect();
        if addresses.is_empty() && nesting < MOST_NESTED_LOOKUPS {
            for server in servers.iter().take(GLUELESS_SERVERS_TRIED) {
                let found = Box::pin(self.nested_addresses(server, nesting + 1)).await;
                addresses.extend(found.unwrap_or_default());
            }
        }
        addresses
    }
}

/// The zone that a reply refers to, if that leads towards `name` from a zone of `depth` labels.
fn referred_zone<'a>(reply: &'a Message, name: &Name, depth: usize) -> Option<&'a Name> {
    if reply.metadata.authoritative {
        return None;
    }
    let record = reply
        .authorities
        .iter()
        .find(|record| record.record_type() == RecordType::NS)?;
    let zone = &record.name;
    let is_nearer = zone.zone_of(name) && zone.iter().len() > depth;
    is_nearer.then_some(zone)
}
