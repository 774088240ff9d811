//! The one way by which a node connects to an address that a customer named.

use crate::trust;
use anyhow::{Context, Result, anyhow, ensure};
use donar_core::net::{Server, is_public};
use hickory_proto::rr::{Record, RecordType};
use rustls::pki_types::ServerName;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::OnceLock;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

/// How long the lookup for IPv6, or one address, is waited for before going on (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);
/// How many addresses of each family are tried, so that a name cannot cause a flood of connections.
const MOST_OF_A_FAMILY: usize = 4;

/// A connection, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Resolves names and opens connections, to public addresses only unless told otherwise.
pub struct Outbound {
    allow_private: bool,
    /// Without one, the system resolves names.
    resolver: Option<SocketAddr>,
    /// Made on first use, since loading the certificate authorities is slow.
    tls: OnceLock<Result<TlsConnector, rustls::Error>>,
}

impl Outbound {
    /// Without a `resolver`, the system resolves names.
    pub fn new(allow_private: bool, resolver: Option<SocketAddr>) -> Self {
        Self {
            allow_private,
            resolver,
            tls: OnceLock::new(),
        }
    }

    /// Fails, with the reason, for an address that this node may not connect to.
    pub fn permit(&self, address: IpAddr) -> Result<()> {
        ensure!(
            self.allow_private || is_public(address),
            "{address} is a loopback, private or link-local address, and this node does not set allow_private_targets"
        );
        Ok(())
    }

    /// The resolver that is asked about names, unless the system's is.
    pub fn resolver(&self) -> Option<SocketAddr> {
        self.resolver
    }

    async fn resolve(&self, server: &Server) -> Result<Vec<IpAddr>> {
        let Some(resolver) = self.resolver.filter(|_| server.address().is_none()) else {
            let found = tokio::net::lookup_host((server.host(), server.port())).await?;
            return Ok(found.map(|address| address.ip()).collect());
        };
        let records = address_records(resolver, server.host()).await?;
        let addresses: Vec<IpAddr> = records
            .iter()
            .filter_map(|record| record.data.ip_addr())
            .collect();
        ensure!(!addresses.is_empty(), "it has no address");
        Ok(addresses)
    }

    /// Connects to a server, with TLS if `secure`.
    pub(crate) async fn connect(&self, server: &Server, secure: bool) -> Result<Box<dyn Stream>> {
        let stream = self.open(server, None).await?;
        if !secure {
            return Ok(Box::new(stream));
        }
        start_tls(stream, server.host(), self.system_trust()?)
            .await
            .with_context(|| format!("TLS with {server} failed"))
    }

    /// Connects to a server, at the given address or else at those of its name. It judges the
    /// addresses and connects to those same ones, so a name cannot slip by.
    pub(crate) async fn open(&self, server: &Server, address: Option<IpAddr>) -> Result<TcpStream> {
        let addresses = match address {
            Some(address) => vec![address],
            None => self
                .resolve(server)
                .await
                .with_context(|| format!("cannot resolve {}", server.host()))?,
        };
        for address in &addresses {
            self.permit(*address)?;
        }
        let stream = connect_to_any(&addresses, server.port())
            .await
            .with_context(|| format!("cannot connect to {server}"))?;
        stream.set_nodelay(true)?;
        crate::keep_queue_short(&stream)?;
        Ok(stream)
    }

    /// What trusts the system's certificate authorities.
    pub(crate) fn system_trust(&self) -> Result<TlsConnector> {
        Ok(self.tls.get_or_init(trust::in_system).clone()?)
    }
}

/// Starts TLS with the server of that name.
pub(crate) async fn start_tls(
    stream: TcpStream,
    name: &str,
    connector: TlsConnector,
) -> Result<Box<dyn Stream>> {
    let name = ServerName::try_from(name.to_owned())
        .map_err(|_| anyhow!("the name {name} cannot be used with TLS"))?;
    Ok(Box::new(connector.connect(name, stream).await?))
}

/// Asks for IPv4 and IPv6 at once, and returns the answers in that order.
async fn address_records(resolver: SocketAddr, host: &str) -> io::Result<Vec<Record>> {
    let ask = |kind: RecordType| {
        let host = host.to_owned();
        async move {
            let reply = donar_resolver::ask(resolver, &host, kind).await?;
            io::Result::Ok(reply.answers)
        }
    };
    // Dropping the set ends the lookup.
    let mut v6_lookup = JoinSet::new();
    v6_lookup.spawn(ask(RecordType::AAAA));
    let mut records = ask(RecordType::A).await?;
    // Some servers never answer for IPv6, which must not hold up IPv4.
    let has_address = records.iter().any(|record| record.data.ip_addr().is_some());
    let wait = if has_address {
        HEAD_START
    } else {
        Duration::MAX
    };
    let ended = timeout(wait, v6_lookup.join_next()).await.ok().flatten();
    if let Some(Ok(Ok(v6_records))) = ended {
        records.extend(v6_records);
    }
    Ok(records)
}

/// Starts one attempt after another, each when the last has failed or had its head start, and takes
/// the first that connects (RFC 8305).
async fn connect_to_any(addresses: &[IpAddr], port: u16) -> io::Result<TcpStream> {
    let mut untried = alternate_families(addresses).into_iter();
    let mut attempts = JoinSet::new();
    let mut failure = io::Error::from(io::ErrorKind::AddrNotAvailable);
    loop {
        if let Some(address) = untried.next() {
            attempts.spawn(TcpStream::connect(SocketAddr::new(address, port)));
        }
        let Ok(ended) = timeout(HEAD_START, attempts.join_next()).await else {
            continue;
        };
        match ended.transpose()? {
            Some(Ok(stream)) => return Ok(stream),
            Some(Err(error)) => failure = error,
            None => return Err(failure),
        }
    }
}

/// IPv4 and IPv6 by turns, starting with the family of the first address.
fn alternate_families(addresses: &[IpAddr]) -> Vec<IpAddr> {
    let starts_with_v6 = addresses.first().is_some_and(IpAddr::is_ipv6);
    let (preferred, other): (Vec<IpAddr>, Vec<IpAddr>) = addresses
        .iter()
        .partition(|address| address.is_ipv6() == starts_with_v6);
    (0..MOST_OF_A_FAMILY)
        .flat_map(|index| [preferred.get(index), other.get(index)])
        .flatten()
        .copied()
        .collect()
}
