//! Reads `node.toml`, checks it, and fills in the defaults.
//!
//! The private types mirror the file's tables. [`Config`] is what the rest of the node sees.

mod zone_files;

use donar_core::geo::Position;
use donar_core::id::AccountId;
use donar_core::limits;
use donar_core::name::{DomainName, ReplicaName};
use donar_core::net::{Prefix, Server};
use donar_files::idn::Idn;
use donar_files::toml::{self, List, Location, Parsed, Span, Spanned, fault};
use donar_files::{FileError, text};
use serde::Deserialize;
use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;
use zone_files::ZoneSources;

const MOST_DNS_THREADS: usize = 256;
const DEFAULT_PROXY_TIMEOUT: Duration = Duration::from_secs(60);
const LONGEST_PROXY_TIMEOUT_SECONDS: u64 = 24 * 60 * 60;
const DEFAULT_VALIDATION_INTERVAL: Duration = Duration::from_secs(60 * 60);

// The default listeners are on loopback, and on ports that need no privileges.
const DEFAULT_DNS_PORT: u16 = 5300;
const DEFAULT_UPDATE_PORT: u16 = 5301;
const DEFAULT_MESH_PORT: u16 = 5302;
const DEFAULT_ADMIN_PORT: u16 = 9090;

/// A node's settings.
#[derive(Clone, Debug)]
pub struct Config {
    pub name: ReplicaName,
    pub location: Option<Position>,
    /// The DNS zone that holds the names of all accounts and services.
    pub zone: DomainName,
    /// The folder for the store and the node's Unix sockets.
    pub data: PathBuf,
    /// Files that say where addresses are.
    pub geo: Vec<PathBuf>,
    pub zone_files: Vec<donar_zone_file::Source>,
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
    /// Whether an account must prove that it controls a domain before it may have it.
    pub domain_proof: bool,
    /// How often proofs are checked again. Without `domain_proof`, that time never comes.
    pub validation_interval: Duration,
    pub trusted_proxies: Vec<Prefix>,
    pub public_addresses: Vec<IpAddr>,
    /// The files for HTTPS: each pair is a chain and its key.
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

/// How the node finds its peers.
#[derive(Clone, Debug)]
pub struct MeshConfig {
    /// The file with the key that all nodes of the mesh share.
    pub key: PathBuf,
    /// Hosts and ports of nodes to join through.
    pub join: Vec<String>,
    /// Where peers reach this node, if not at the address that it listens on.
    pub advertise: Option<SocketAddr>,
}

/// The addresses of each kind of listener.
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
    name: Parsed<ReplicaName>,
    location: Option<Location>,
    zone: Spanned<Parsed<Idn<DomainName>>>,
    data: Option<PathBuf>,
    #[serde(default)]
    geo: List<PathBuf>,
    #[serde(default)]
    zone_files: ZoneSources,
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
    domain_proof: Option<bool>,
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
    join: List<Idn<Server>>,
    advertise: Option<Parsed<SocketAddr>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ListenTable {
    dns: Option<Spanned<List<SocketAddr>>>,
    dns_top: Option<List<SocketAddr>>,
    update: Option<List<SocketAddr>>,
    mesh: Option<Spanned<List<SocketAddr>>>,
    http: Option<List<SocketAddr>>,
    https: Option<Spanned<List<SocketAddr>>>,
    admin: Option<List<SocketAddr>>,
}

impl Config {
    /// Reads the file at `path`.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        text::load(path, |text| {
            Self::parse(text, path.parent().unwrap_or(Path::new("")))
        })
    }

    /// Reads a file's text. Relative paths count from `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, FileError> {
        let file: ConfigFile = toml::parse(text)?;
        file.check_zone(text)?;
        file.check_listeners(text)?;
        let dns_threads = file.dns_threads(text)?;
        let proxy_timeout = file.proxy_timeout(text)?;
        let signup = file.signup(text)?;
        let domain_proof = file.domain_proof.unwrap_or(true);
        let validation_interval = match file.validation_interval {
            _ if !domain_proof => Duration::MAX,
            Some(Span(interval)) => interval.max(limits::SHORTEST_CHECK_INTERVAL),
            None => DEFAULT_VALIDATION_INTERVAL,
        };
        Ok(Self {
            name: file.name.0,
            location: file.location.map(|location| location.0),
            zone: file.zone.into_inner().0.0,
            data: folder.join(file.data.unwrap_or_else(|| "state".into())),
            geo: file.geo.0.iter().map(|path| folder.join(path)).collect(),
            zone_files: file.zone_files.within(folder),
            signup,
            allow_private_targets: file.allow_private_targets,
            dns_threads,
            dns_priority: file.dns_priority.unwrap_or(true),
            rate_limit: file.rate_limit.map(u32::from),
            site: file.site.map(|path| folder.join(path)),
            admin_origins: file.admin_origins.0,
            mesh: file.mesh.map(|mesh| MeshConfig {
                key: folder.join(mesh.key),
                join: mesh.join.0.iter().map(Idn::to_string).collect(),
                advertise: mesh.advertise.map(|address| address.0),
            }),
            founds_at_once: false,
            resolver: file.resolver.map(|address| address.0),
            domain_proof,
            validation_interval,
            trusted_proxies: file.trusted_proxies.0,
            public_addresses: file.public_addresses.0,
            certificates: file
                .certificate
                .iter()
                .map(|table| (folder.join(&table.chain), folder.join(&table.key)))
                .collect(),
            shutdown_delay: file.shutdown_delay.map(|span| span.0).unwrap_or_default(),
            proxy_timeout,
            listen: file.listen.with_defaults(),
        })
    }

    /// A warning, if the settings together leave the node open to abuse.
    pub(crate) fn risk(&self) -> Option<&'static str> {
        (!self.domain_proof && self.signup.is_none()).then_some(
            "domain_proof is false and signup is open, so anyone who reaches listen.update can \
             take any free domain; list your accounts in signup",
        )
    }

    /// A warning, if resolvers cannot be told where this node is. `has_file` is whether a zone file
    /// describes the node's own zone.
    pub(crate) fn address_warning(&self, has_file: bool) -> Option<&'static str> {
        if self.name_server_addresses().is_empty() && !has_file {
            return Some(
                "the zone's name server has no address; set `public_addresses`, or give the zone a file",
            );
        }
        (!self.listen.dns_top.is_empty() && self.dns_addresses().is_empty()).then_some(
            "referrals cannot name this node, which listens on a wildcard; set `public_addresses`",
        )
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

    /// The addresses of the name server that is made up for a `zone` without a zone file.
    pub(crate) fn name_server_addresses(&self) -> Vec<IpAddr> {
        first_reachable([hosts(&self.listen.dns_top), self.dns_addresses()])
    }

    /// The full DNS name of something inside the zone.
    pub fn full_name(&self, inner: impl std::fmt::Display) -> String {
        format!("{inner}.{}", self.zone)
    }
}

/// Each method takes the file's text, to name the line of a fault.
impl ConfigFile {
    fn check_zone(&self, text: &str) -> Result<(), FileError> {
        let Parsed(Idn(zone)) = self.zone.as_ref();
        if zone.as_str().len() > limits::ZONE_NAME_BYTES {
            let cause = format!("it may have at most {} characters", limits::ZONE_NAME_BYTES);
            return Err(fault(text, &self.zone, "zone", cause));
        }
        Ok(())
    }

    fn check_listeners(&self, text: &str) -> Result<(), FileError> {
        if let Some(dns) = &self.listen.dns
            && dns.as_ref().0.is_empty()
        {
            return Err(fault(text, dns, "listen.dns", "it needs an address"));
        }
        if let Some(mesh) = &self.listen.mesh
            && mesh.as_ref().0.len() != 1
            && self.mesh.is_some()
        {
            let cause = "give one address, or a wildcard";
            return Err(fault(text, mesh, "listen.mesh", cause));
        }
        if let Some(https) = &self.listen.https
            && !https.as_ref().0.is_empty()
            && self.certificate.is_empty()
        {
            let cause = "it needs a [[certificate]]";
            return Err(fault(text, https, "listen.https", cause));
        }
        Ok(())
    }

    fn dns_threads(&self, text: &str) -> Result<usize, FileError> {
        let Some(setting) = &self.dns_threads else {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            return Ok(cores.min(MOST_DNS_THREADS));
        };
        let count = *setting.as_ref();
        if !(1..=MOST_DNS_THREADS).contains(&count) {
            let cause = format!("it must be from 1 to {MOST_DNS_THREADS}");
            return Err(fault(text, setting, "dns_threads", cause));
        }
        Ok(count)
    }

    fn proxy_timeout(&self, text: &str) -> Result<Duration, FileError> {
        let Some(setting) = &self.proxy_timeout else {
            return Ok(DEFAULT_PROXY_TIMEOUT);
        };
        let timeout = setting.as_ref().0;
        if !(1..=LONGEST_PROXY_TIMEOUT_SECONDS).contains(&timeout.as_secs()) {
            let cause = "it must be from 1s to 24h";
            return Err(fault(text, setting, "proxy_timeout", cause));
        }
        Ok(timeout)
    }

    /// The accounts that may use the node. `None` lets anyone.
    fn signup(&self, text: &str) -> Result<Option<BTreeSet<AccountId>>, FileError> {
        let Some(setting) = &self.signup else {
            return Ok(None);
        };
        let List(words) = setting.as_ref();
        if *words == ["open"] {
            return Ok(None);
        }
        let accounts: Result<BTreeSet<AccountId>, _> = words.iter().map(|id| id.parse()).collect();
        accounts.map(Some).map_err(|cause| {
            let cause = format!("{cause}; give \"open\" or a list of account ids");
            fault(text, setting, "signup", cause)
        })
    }
}

impl ListenTable {
    fn with_defaults(self) -> Listen {
        let or_none = |list: Option<List<SocketAddr>>| list.unwrap_or_default().0;
        let or_loopback = |list: Option<List<SocketAddr>>, port: u16| match list {
            Some(List(addresses)) => addresses,
            None => vec![(Ipv4Addr::LOCALHOST, port).into()],
        };
        Listen {
            dns: or_loopback(self.dns.map(Spanned::into_inner), DEFAULT_DNS_PORT),
            dns_top: or_none(self.dns_top),
            update: or_loopback(self.update, DEFAULT_UPDATE_PORT),
            mesh: or_loopback(self.mesh.map(Spanned::into_inner), DEFAULT_MESH_PORT),
            http: or_none(self.http),
            https: or_none(self.https.map(Spanned::into_inner)),
            admin: or_loopback(self.admin, DEFAULT_ADMIN_PORT),
        }
    }
}

/// The listeners' addresses, without wildcards.
fn hosts(listeners: &[SocketAddr]) -> Vec<IpAddr> {
    listeners
        .iter()
        .map(SocketAddr::ip)
        .filter(|ip| !ip.is_unspecified())
        .collect()
}

/// The first list that has addresses, without loopback ones if it has others.
fn first_reachable<const N: usize>(choices: [Vec<IpAddr>; N]) -> Vec<IpAddr> {
    let first = choices.into_iter().find(|list| !list.is_empty());
    let chosen = BTreeSet::from_iter(first.unwrap_or_default());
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
    fn names_may_be_written_in_unicode() {
        let text = "name = 'a'\nzone = 'Bücher.test'\n\
                    zone_files = ['zones', { path = 'db.lab', origin = 'bücher.test' }]\n\
                    mesh = { key = 'key', join = 'bücher.test:5302' }";
        let config = Config::parse(text, Path::new("/etc")).unwrap();
        assert_eq!(config.zone.as_str(), "xn--bcher-kva.test");
        assert_eq!(config.zone_files[1].origin, Some(config.zone.key()));
        assert_eq!(config.zone_files[1].path, Path::new("/etc/db.lab"));
        assert_eq!(config.mesh.unwrap().join, ["xn--bcher-kva.test:5302"]);
    }

    #[test]
    fn faults_name_the_line_and_key() {
        for (rest, expected) in [
            ("colour = 1", "line 3: colour: unknown key"),
            (
                "zone_files = [{ path = 'a', origin = 'a..b' }]",
                "line 3: zone_files.origin: \"a..b\" is not a name",
            ),
            (
                "zone_files = { path = 'a', name = 'b' }",
                "line 3: zone_files.name: unknown key",
            ),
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
