//! `donar check`: follows a delegation, and compares the parent's word with each server's.

use crate::dns_proxy::dns_address;
use crate::node::block_on;
use crate::output::{self, one_line};
use anyhow::{Context, Result, bail, ensure};
use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

const MOST_REFERRALS: usize = 16;
/// For a zone, and for the addresses of one server.
const MOST_ASKED: usize = 16;
/// How deep name servers may need other name servers to be found.
const MOST_DETOURS: usize = 2;

#[derive(clap::Args)]
pub struct Options {
    domain: String,
    /// A server of any zone above the domain. The servers that it refers to are asked on the same port.
    #[arg(long, value_name = "ADDRESS", value_parser = dns_address)]
    server: SocketAddr,
    /// A resolver for name servers that lie outside what --server knows
    #[arg(long, value_name = "ADDRESS", value_parser = dns_address)]
    resolver: Option<SocketAddr>,
}

#[derive(serde::Serialize)]
struct Problem {
    kind: &'static str,
    detail: String,
}

#[derive(Default, serde::Serialize)]
struct Report {
    servers: BTreeMap<String, BTreeSet<IpAddr>>,
    problems: Vec<Problem>,
}

pub fn run(options: &Options, json: bool) -> Result<()> {
    let domain = Name::from_ascii(format!("{}.", options.domain.trim_end_matches('.')))
        .context("the domain is not a DNS name")?;
    block_on(async {
        let report = options.check(&domain).await?;
        if json {
            output::json(&report)?;
        } else {
            report.servers.iter().for_each(|(name, addresses)| {
                output::say(one_line(format!("{name} {}", list(addresses))))
            });
            report.problems.iter().for_each(|Problem { kind, detail }| {
                output::say(one_line(format!("{kind}: {detail}")))
            });
        }
        let kinds: BTreeSet<&str> = report.problems.iter().map(|problem| problem.kind).collect();
        ensure!(
            kinds.is_empty(),
            "the delegation of {domain} did not pass: {}",
            list(&kinds)
        );
        Ok(())
    })
}

fn list<T: ToString>(items: &BTreeSet<T>) -> String {
    if items.is_empty() {
        "none".into()
    } else {
        items
            .iter()
            .map(T::to_string)
            .collect::<Vec<String>>()
            .join(", ")
    }
}

fn servers_of(zone: &Name, records: &[Record]) -> BTreeSet<Name> {
    let server = |record: &Record| {
        if let RData::NS(server) = &record.data {
            Some(server.0.clone())
        } else {
            None
        }
    };
    records
        .iter()
        .filter(|record| record.name == *zone)
        .filter_map(server)
        .collect()
}

fn addresses_of(name: &Name, records: &[Record]) -> BTreeSet<IpAddr> {
    records
        .iter()
        .filter(|record| record.name == *name)
        .filter_map(|record| record.data.ip_addr())
        .collect()
}

impl Options {
    async fn ask(&self, server: IpAddr, name: &Name, kind: RecordType) -> Result<Message> {
        let reply = donar_resolver::send(
            (server, self.server.port()).into(),
            name.clone(),
            kind,
            false,
        )
        .await
        .context("it does not answer")?;
        let code = reply.metadata.response_code;
        ensure!(
            matches!(code, ResponseCode::NoError | ResponseCode::NXDomain),
            "it says \"{code}\""
        );
        Ok(reply)
    }

    /// Follows referrals to an authoritative reply, or for NS to the referral for the name itself.
    async fn follow(&self, name: &Name, kind: RecordType, detours: usize) -> Result<Message> {
        let (mut servers, mut depth) = (BTreeSet::from([self.server.ip()]), 0);
        for _ in 0..MOST_REFERRALS {
            let onward = |reply: &Message| {
                let cut = reply
                    .authorities
                    .iter()
                    .find(|record| record.record_type() == RecordType::NS)
                    .map(|record| &record.name);
                cut.filter(|cut| {
                    cut.zone_of(name) && cut.iter().len() > depth && !reply.metadata.authoritative
                })
                .cloned()
            };
            let mut reply = Err(anyhow::anyhow!("no server above {name} has an address"));
            for server in servers.into_iter().take(MOST_ASKED) {
                let asked = self.ask(server, name, kind).await.and_then(|reply| {
                    ensure!(
                        reply.metadata.authoritative || onward(&reply).is_some(),
                        "it neither answers nor refers onward"
                    );
                    Ok(reply)
                });
                reply = asked.with_context(|| format!("{server} was asked for {name}"));
                if reply.is_ok() {
                    break;
                }
            }
            let reply = reply?;
            let Some(cut) = &onward(&reply).filter(|cut| kind != RecordType::NS || cut != name)
            else {
                return Ok(reply);
            };
            let names = servers_of(cut, &reply.authorities);
            (servers, depth) = (
                names
                    .iter()
                    .flat_map(|server| addresses_of(server, &reply.additionals))
                    .collect(),
                cut.iter().len(),
            );
            for server in names
                .iter()
                .take(if servers.is_empty() && detours < MOST_DETOURS {
                    2
                } else {
                    0
                })
            {
                servers.extend(
                    Box::pin(self.locate(server, detours + 1))
                        .await
                        .unwrap_or_default(),
                );
            }
        }
        bail!("the referrals for {name} do not end")
    }

    async fn locate(&self, name: &Name, detours: usize) -> Result<BTreeSet<IpAddr>> {
        let (mut addresses, mut failure) = (BTreeSet::new(), None);
        for kind in [RecordType::A, RecordType::AAAA] {
            let reply = match self.resolver {
                Some(resolver) => donar_resolver::send(resolver, name.clone(), kind, true)
                    .await
                    .context("the resolver does not answer"),
                None => self
                    .follow(name, kind, detours)
                    .await
                    .context("it may need --resolver"),
            };
            match reply {
                Ok(reply) => addresses.extend(addresses_of(name, &reply.answers)),
                Err(cause) => failure = Some(cause),
            }
        }
        failure
            .filter(|_| addresses.is_empty())
            .map_or(Ok(addresses), Err)
    }

    async fn check(&self, domain: &Name) -> Result<Report> {
        let parent = self.follow(domain, RecordType::NS, 0).await?;
        let delegated = servers_of(domain, &[&parent.answers[..], &parent.authorities].concat());
        ensure!(!delegated.is_empty(), "{domain} is not delegated");
        let has_seen_parent = !parent.metadata.authoritative;
        if !has_seen_parent {
            output::warn(
                "a server of the domain itself answered, so the parent's NS set and glue were not seen",
            );
        }
        let (mut report, mut serials) = (Report::default(), BTreeSet::new());
        let mut note =
            |kind: &'static str, detail: String| report.problems.push(Problem { kind, detail });
        for server in delegated.iter().take(MOST_ASKED) {
            let glue = addresses_of(server, &parent.additionals);
            let located = if glue.is_empty() {
                self.locate(server, 0).await
            } else {
                Ok(glue.clone())
            };
            if has_seen_parent && glue.is_empty() && domain.zone_of(server) {
                note(
                    "missing glue",
                    format!(
                        "{server} lies inside the domain, but the parent gives no address for it"
                    ),
                );
            } else if let Err(cause) = &located {
                note(
                    "unchecked",
                    format!("{server} could not be looked up: {cause:#}"),
                );
            } else if located.as_ref().is_ok_and(BTreeSet::is_empty) {
                note("lame", format!("no address was found for {server}"));
            }
            let addresses = located.unwrap_or_default();
            for address in addresses.iter().take(MOST_ASKED) {
                match self.interview(*address, domain, server).await {
                    Err(cause) => note("lame", format!("{server} at {address}: {cause:#}")),
                    Ok((serial, own_servers, own_addresses)) => {
                        serials.insert(serial);
                        if own_servers != delegated {
                            note(
                                "disagreement",
                                format!(
                                    "the parent lists {}, but {address} lists {}",
                                    list(&delegated),
                                    list(&own_servers)
                                ),
                            );
                        }
                        if let Some(own) =
                            own_addresses.filter(|own| !glue.is_empty() && *own != glue)
                        {
                            note(
                                "disagreement",
                                format!(
                                    "the parent puts {server} at {}, but {address} puts it at {}",
                                    list(&glue),
                                    list(&own)
                                ),
                            );
                        }
                    }
                }
            }
            report.servers.insert(server.to_string(), addresses);
        }
        if serials.len() > 1 {
            note(
                "disagreement",
                format!("the servers have the serials {}", list(&serials)),
            );
        }
        Ok(report)
    }

    /// A server's serial, its NS set, and its own addresses if they lie in the domain.
    async fn interview(
        &self,
        address: IpAddr,
        domain: &Name,
        server: &Name,
    ) -> Result<(u32, BTreeSet<Name>, Option<BTreeSet<IpAddr>>)> {
        let reply = self.ask(address, domain, RecordType::SOA).await?;
        let serial = reply.answers.iter().find_map(|record| {
            if let RData::SOA(soa) = &record.data {
                Some(soa.serial)
            } else {
                None
            }
        });
        let serial = serial
            .filter(|_| reply.metadata.authoritative)
            .context("it is not authoritative for the domain")?;
        let mut own = domain.zone_of(server).then(BTreeSet::new);
        for kind in [RecordType::A, RecordType::AAAA] {
            if let Some(known) = own {
                // Below a further delegation, the server has only a referral to give.
                let reply = self.ask(address, server, kind).await?;
                own = reply
                    .metadata
                    .authoritative
                    .then(|| &known | &addresses_of(server, &reply.answers));
            }
        }
        Ok((
            serial,
            servers_of(
                domain,
                &self.ask(address, domain, RecordType::NS).await?.answers,
            ),
            own,
        ))
    }
}
