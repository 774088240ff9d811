//! Compares the parent's delegation with the answers of each delegated server.

use crate::lookup::{Lookup, MOST_ASKED, Settings};
use crate::records::{self, addresses_of, servers_of};
use crate::report::{ProblemKind, Report, list};
use anyhow::{Context, Result, ensure};
use hickory_proto::rr::{Name, RecordType};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

/// Checks the delegation of `domain`. It fails only if it finds no delegation to check; the faults
/// of one that it finds are in the report.
pub async fn check(domain: &Name, settings: Settings) -> Result<Report> {
    let lookup = Lookup(settings);
    let parent = lookup.delegation(domain).await?;
    let delegated = servers_of(domain, &[&parent.answers[..], &parent.authorities].concat());
    ensure!(!delegated.is_empty(), "{domain} is not delegated");

    let mut comparison = Comparison {
        lookup,
        domain,
        delegated: &delegated,
        serials: BTreeSet::new(),
        report: Report {
            servers: BTreeMap::new(),
            problems: Vec::new(),
            has_seen_parent: !parent.metadata.authoritative,
        },
    };
    for server in delegated.iter().take(MOST_ASKED) {
        let glue = addresses_of(server, &parent.additionals);
        comparison.check_server(server, &glue).await;
    }
    Ok(comparison.finish())
}

/// A check in progress.
struct Comparison<'a> {
    lookup: Lookup,
    domain: &'a Name,
    /// The parent's NS set.
    delegated: &'a BTreeSet<Name>,
    /// The SOA serials seen so far.
    serials: BTreeSet<u32>,
    report: Report,
}

/// What one address of a delegated server says.
struct ServerAnswers {
    serial: u32,
    /// Its NS set for the domain.
    servers: BTreeSet<Name>,
    /// The addresses of its own name, if it is authoritative for that.
    own_addresses: Option<BTreeSet<IpAddr>>,
}

impl Comparison<'_> {
    async fn check_server(&mut self, server: &Name, glue: &BTreeSet<IpAddr>) {
        let addresses = if glue.is_empty() {
            self.find_without_glue(server).await
        } else {
            glue.clone()
        };
        for &address in addresses.iter().take(MOST_ASKED) {
            match self.ask_server(server, address).await {
                Ok(answers) => self.compare(server, glue, address, answers),
                Err(cause) => {
                    let detail = format!("{server} at {address}: {cause:#}");
                    self.report.add(ProblemKind::Lame, detail);
                }
            }
        }
        self.report.servers.insert(server.to_string(), addresses);
    }

    /// Looks up a server that the parent gives no address for, and reports what is wrong with that.
    async fn find_without_glue(&mut self, server: &Name) -> BTreeSet<IpAddr> {
        let found = self.lookup.addresses(server).await;
        if self.report.has_seen_parent && self.domain.zone_of(server) {
            let detail =
                format!("{server} lies inside the domain, but the parent gives no address for it");
            self.report.add(ProblemKind::MissingGlue, detail);
        } else if let Err(cause) = &found {
            let detail = format!("{server} could not be looked up: {cause:#}");
            self.report.add(ProblemKind::Unchecked, detail);
        } else if found.as_ref().is_ok_and(BTreeSet::is_empty) {
            let detail = format!("no address was found for {server}");
            self.report.add(ProblemKind::Lame, detail);
        }
        found.unwrap_or_default()
    }

    async fn ask_server(&self, server: &Name, address: IpAddr) -> Result<ServerAnswers> {
        let domain = self.domain;
        let soa = self.lookup.ask(address, domain, RecordType::SOA).await?;
        let serial = records::serial(&soa.answers)
            .filter(|_| soa.metadata.authoritative)
            .context("it is not authoritative for the domain")?;
        let own_addresses = self.ask_own_addresses(server, address).await?;
        let ns = self.lookup.ask(address, domain, RecordType::NS).await?;
        Ok(ServerAnswers {
            serial,
            servers: servers_of(domain, &ns.answers),
            own_addresses,
        })
    }

    async fn ask_own_addresses(
        &self,
        server: &Name,
        address: IpAddr,
    ) -> Result<Option<BTreeSet<IpAddr>>> {
        if !self.domain.zone_of(server) {
            return Ok(None);
        }
        let mut addresses = BTreeSet::new();
        for kind in [RecordType::A, RecordType::AAAA] {
            let reply = self.lookup.ask(address, server, kind).await?;
            // Below a further delegation, the server has only a referral to give.
            if !reply.metadata.authoritative {
                return Ok(None);
            }
            addresses.extend(addresses_of(server, &reply.answers));
        }
        Ok(Some(addresses))
    }

    fn compare(
        &mut self,
        server: &Name,
        glue: &BTreeSet<IpAddr>,
        address: IpAddr,
        answers: ServerAnswers,
    ) {
        self.serials.insert(answers.serial);
        if answers.servers != *self.delegated {
            let detail = format!(
                "the parent lists {}, but {address} lists {}",
                list(self.delegated),
                list(&answers.servers)
            );
            self.report.add(ProblemKind::Disagreement, detail);
        }
        if let Some(own) = answers.own_addresses
            && !glue.is_empty()
            && own != *glue
        {
            let detail = format!(
                "the parent puts {server} at {}, but {address} puts it at {}",
                list(glue),
                list(&own)
            );
            self.report.add(ProblemKind::Disagreement, detail);
        }
    }

    fn finish(mut self) -> Report {
        if self.serials.len() > 1 {
            let detail = format!("the servers have the serials {}", list(&self.serials));
            self.report.add(ProblemKind::Disagreement, detail);
        }
        self.report
    }
}
