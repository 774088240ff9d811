//! `node.toml`.

use donar_core::geo::Position;
use donar_core::id::AccountId;
use donar_core::limits;
use donar_core::name::{DomainName, SiteName};
use donar_core::net::{Prefix, Server};
use donar_files::toml::{self, List, Location, Parsed, Span, Spanned, fault};
use donar_files::{FileError, text};
use serde::Deserialize;
use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct Config {
    pub name: SiteName,
    pub location: Option<Position>,
    pub zone: DomainName,
    pub data: PathBuf,
    pub geo: Vec<PathBuf>,
    pub zone_files: Vec<PathBuf>,
    /// The accounts that may use the node; `None` lets anyone.
    pub signup: Option<BTreeSet<AccountId>>,
    pub allow_private_targets: bool,
    pub dns_threads: usize,
    pub dns_priority: bool,
    /// UDP replies a second to one network.
    pub rate_limit: Option<u32>,
    /// The built browser simulator, to serve on the admin listener.
    pub site: Option<PathBuf>,
    /// Pages not on loopback that may read the admin listener.
    pub admin_origins: Vec<String>,
    pub resolver: Option<SocketAddr>,
    pub validation_interval: Duration,
    pub trusted_proxies: Vec<Prefix>,
    pub public_addresses: Vec<IpAddr>,
    /// Each a chain and its key.
    pub certificates: Vec<(PathBuf, PathBuf)>,
    /// How long to go on answering, while not ready, after being told to stop.
    pub shutdown_delay: Duration,
    pub proxy_timeout: Duration,
    pub listen: Listen,
    /// `None` for a lone node.
    pub mesh: Option<MeshConfig>,
    /// Skips the wait for old peers before a new cluster is founded. No file sets this.
    pub founds_at_once: bool,
}

#[derive(Clone, Debug)]
pub struct MeshConfig {
    pub key: PathBuf,
    pub join: Vec<String>,
    pub advertise: Option<SocketAddr>,
}

#[derive(Clone, Debug, Default)]
pub struct Listen {
    pub dns: Vec<SocketAddr>,
    pub dns_top: Vec<SocketAddr>,
    pub update: Vec<SocketAddr>,
    pub mesh: Vec<SocketAddr>,
    pub http: Vec<SocketAddr>,
    pub https: Vec<SocketAddr>,
    pub admin: Vec<SocketAddr>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ConfigFile {
    name: Parsed<SiteName>,
    location: Option<Location>,
    zone: Spanned<Parsed<DomainName>>,
    data: Option<PathBuf>,
    #[serde(default)]
    geo: List<PathBuf>,
    #[serde(default)]
    zone_files: List<PathBuf>,
    signup: Option<Spanned<List<String>>>,
    #[serde(default)]
    allow_private_targets: bool,
    dns_threads: Option<Spanned<usize>>,
    dns_priority: Option<bool>,
    rate_limit: Option<std::num::NonZeroU32>,
    site: Option<PathBuf>,
    #[serde(default)]
    admin_origins: List<String>,
    #[serde(default)]
    listen: ListenTable,
    mesh: Option<MeshTable>,
    resolver: Option<Parsed<SocketAddr>>,
    validation_interval: Option<Span>,
    #[serde(default)]
    trusted_proxies: List<Prefix>,
    #[serde(default)]
    public_addresses: List<IpAddr>,
    #[serde(default)]
    certificate: Vec<CertificateTable>,
    shutdown_delay: Option<Span>,
    proxy_timeout: Option<Spanned<Span>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CertificateTable {
    chain: PathBuf,
    key: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MeshTable {
    key: PathBuf,
    #[serde(default)]
    join: List<Server>,
    advertise: Option<Parsed<SocketAddr>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ListenTable {
    dns: Option<Spanned<List<SocketAddr>>>,
    dns_top: Option<List<SocketAddr>>,
    update: Option<List<SocketAddr>>,
    mesh: Option<List<SocketAddr>>,
    http: Option<List<SocketAddr>>,
    https: Option<Spanned<List<SocketAddr>>>,
    admin: Option<List<SocketAddr>>,
}

const MOST_DNS_THREADS: usize = 256;

impl Config {
    pub fn load(path: &Path) -> Result<Self, FileError> {
        text::load(path, |text| {
            Self::parse(text, path.parent().unwrap_or(Path::new("")))
        })
    }

    /// Relative paths count from `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, FileError> {
        let file: ConfigFile = toml::parse(text)?;
        let paths = |list: List<PathBuf>| list.0.iter().map(|path| folder.join(path)).collect();
        let or_loopback = |list: Option<List<SocketAddr>>, port: u16| {
            list.map_or_else(|| vec![(Ipv4Addr::LOCALHOST, port).into()], |list| list.0)
        };
        if file.zone.as_ref().0.as_str().len() > limits::ZONE_NAME_BYTES {
            return Err(fault(
                text,
                &file.zone,
                "zone",
                format!("it may have at most {} characters", limits::ZONE_NAME_BYTES),
            ));
        }
        if let Some(none) = file
            .listen
            .dns
            .as_ref()
            .filter(|list| list.as_ref().0.is_empty())
        {
            return Err(fault(text, none, "listen.dns", "it needs an address"));
        }
        if let Some(https) = file
            .listen
            .https
            .as_ref()
            .filter(|list| !list.as_ref().0.is_empty() && file.certificate.is_empty())
        {
            return Err(fault(
                text,
                https,
                "listen.https",
                "it needs a [[certificate]]",
            ));
        }
        let dns_threads = match &file.dns_threads {
            None => std::thread::available_parallelism()
                .map_or(1, usize::from)
                .min(MOST_DNS_THREADS),
            Some(count) if (1..=MOST_DNS_THREADS).contains(count.as_ref()) => *count.as_ref(),
            Some(count) => {
                return Err(fault(
                    text,
                    count,
                    "dns_threads",
                    format!("it must be from 1 to {MOST_DNS_THREADS}"),
                ));
            }
        };
        let proxy_timeout = match &file.proxy_timeout {
            None => Duration::from_secs(60),
            Some(span) if (1..=86_400).contains(&span.as_ref().0.as_secs()) => span.as_ref().0,
            Some(span) => {
                return Err(fault(
                    text,
                    span,
                    "proxy_timeout",
                    "it must be from 1s to 24h",
                ));
            }
        };
        let signup = file
            .signup
            .as_ref()
            .filter(|list| list.as_ref().0 != ["open"])
            .map(|list| {
                let accounts: Result<BTreeSet<AccountId>, _> =
                    list.as_ref().0.iter().map(|id| id.parse()).collect();
                accounts.map_err(|cause| {
                    fault(
                        text,
                        list,
                        "signup",
                        format!("{cause}; give \"open\" or a list of account ids"),
                    )
                })
            });
        Ok(Self {
            name: file.name.0,
            location: file.location.map(|location| location.0),
            zone: file.zone.into_inner().0,
            data: folder.join(file.data.unwrap_or_else(|| "state".into())),
            geo: paths(file.geo),
            zone_files: paths(file.zone_files),
            signup: signup.transpose()?,
            allow_private_targets: file.allow_private_targets,
            dns_threads,
            dns_priority: file.dns_priority.unwrap_or(true),
            rate_limit: file.rate_limit.map(u32::from),
            site: file.site.map(|path| folder.join(path)),
            admin_origins: file.admin_origins.0,
            mesh: file.mesh.map(|mesh| MeshConfig {
                key: folder.join(mesh.key),
                join: mesh.join.0.iter().map(Server::to_string).collect(),
                advertise: mesh.advertise.map(|address| address.0),
            }),
            founds_at_once: false,
            resolver: file.resolver.map(|address| address.0),
            validation_interval: file
                .validation_interval
                .map_or(Duration::from_secs(3600), |span| {
                    span.0.max(limits::SHORTEST_CHECK_INTERVAL)
                }),
            trusted_proxies: file.trusted_proxies.0,
            public_addresses: file.public_addresses.0,
            certificates: file
                .certificate
                .iter()
                .map(|table| (folder.join(&table.chain), folder.join(&table.key)))
                .collect(),
            shutdown_delay: file.shutdown_delay.map(|span| span.0).unwrap_or_default(),
            proxy_timeout,
            listen: Listen {
                dns: or_loopback(file.listen.dns.map(Spanned::into_inner), 5300),
                dns_top: file.listen.dns_top.unwrap_or_default().0,
                update: or_loopback(file.listen.update, 5301),
                mesh: or_loopback(file.listen.mesh, 5302),
                http: file.listen.http.unwrap_or_default().0,
                https: file
                    .listen
                    .https
                    .map(Spanned::into_inner)
                    .unwrap_or_default()
                    .0,
                admin: or_loopback(file.listen.admin, 9090),
            },
        })
    }

    /// What DNS tells the clients of an HTTP service about this node.
    pub(crate) fn http_addresses(&self) -> Vec<IpAddr> {
        let listeners = [&self.listen.http[..], &self.listen.https].concat();
        if listeners.is_empty() {
            return Vec::new();
        }
        first_reachable([
            self.public_addresses.clone(),
            hosts(&listeners),
            hosts(&self.listen.dns),
        ])
    }

    /// What a top-level node gives as this node's glue.
    pub(crate) fn dns_addresses(&self) -> Vec<IpAddr> {
        first_reachable([self.public_addresses.clone(), hosts(&self.listen.dns)])
    }

    /// Of the name server of a `zone` that has no file.
    pub(crate) fn name_server_addresses(&self) -> Vec<IpAddr> {
        first_reachable([hosts(&self.listen.dns_top), self.dns_addresses()])
    }

    /// The full DNS name of something inside the zone.
    pub fn full_name(&self, inner: impl std::fmt::Display) -> String {
        format!("{inner}.{}", self.zone)
    }
}

fn hosts(listeners: &[SocketAddr]) -> Vec<IpAddr> {
    listeners
        .iter()
        .map(SocketAddr::ip)
        .filter(|ip| !ip.is_unspecified())
        .collect()
}

/// The first list that has addresses, without loopback ones if it has others.
fn first_reachable<const N: usize>(choices: [Vec<IpAddr>; N]) -> Vec<IpAddr> {
    let chosen: BTreeSet<IpAddr> = choices
        .into_iter()
        .find(|list| !list.is_empty())
        .into_iter()
        .flatten()
        .collect();
    let is_local = chosen.iter().all(IpAddr::is_loopback);
    chosen
        .into_iter()
        .filter(|ip| is_local || !ip.is_loopback())
        .take(limits::ADDRESSES_PER_REPLICA)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(rest: &str) -> Result<Config, FileError> {
        Config::parse(
            &format!("name = \"fra1\"\nzone = \"Donar.test.\"\n{rest}"),
            Path::new("/etc/donar"),
        )
    }

    #[test]
    fn defaults_stay_on_loopback_and_paths_count_from_the_file() {
        let config = parse("geo = \"a.csv\"\nsignup = \"open\"").unwrap();
        assert_eq!((config.zone.as_str(), config.signup), ("donar.test", None));
        assert_eq!(
            [&config.data, &config.geo[0]],
            ["/etc/donar/state", "/etc/donar/a.csv"].map(Path::new)
        );
        let Listen {
            dns,
            update,
            mesh,
            http,
            admin,
            ..
        } = config.listen;
        assert!(
            [dns, update, mesh, http, admin]
                .concat()
                .iter()
                .all(|address| address.ip().is_loopback())
        );
    }

    #[test]
    fn the_name_server_has_addresses_that_others_can_reach() {
        for rest in [
            "listen.dns = ['127.0.0.1:53', '192.0.2.1:53']",
            "listen.dns = '0.0.0.0:53'\npublic_addresses = '192.0.2.1'",
            "listen = { dns = '192.0.2.2:53', dns_top = '192.0.2.1:53' }",
        ] {
            assert_eq!(
                parse(rest).unwrap().name_server_addresses(),
                [IpAddr::from([192, 0, 2, 1])],
                "{rest}"
            );
        }
    }

    #[test]
    fn faults_name_the_line_and_key() {
        for (rest, expected) in [
            ("colour = 1", "line 3: colour: unknown key"),
            ("dns_threads = 0", "line 3: dns_threads: it must be"),
            (
                "signup = \"closed\"",
                "line 3: signup: \"closed\" is not an account id",
            ),
            (
                "location = [1]",
                "line 3: location: a location is two numbers",
            ),
            (
                "[listen]\ndns = [\"127.0.0.1\"]",
                "line 4: listen.dns: \"127.0.0.1\": invalid socket address",
            ),
        ] {
            let error = parse(rest).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
