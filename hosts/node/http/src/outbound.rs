//! The one way by which a node connects to an address that a customer named.

use anyhow::{Context, Result, anyhow, ensure};
use donar_core::net::{Server, is_public};
use hickory_proto::rr::RecordType;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

/// The system's resolver does not tell a TTL.
const SYSTEM_LIFETIME: Duration = Duration::from_secs(30);
/// How long the lookup for IPv6, or one address, is waited for before going on (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub struct Outbound {
    allow_private: bool,
    /// Without one, the system resolves names.
    resolver: Option<SocketAddr>,
    tls: OnceLock<Result<TlsConnector, rustls::Error>>,
}

impl Outbound {
    pub fn new(allow_private: bool, resolver: Option<SocketAddr>) -> Self {
        Self {
            allow_private,
            resolver,
            tls: OnceLock::new(),
        }
    }

    pub fn permit(&self, address: IpAddr) -> Result<()> {
        ensure!(
            self.allow_private || is_public(address),
            "{address} is a loopback, private or link-local address, and this node does not set allow_private_targets"
        );
        Ok(())
    }

    /// The server's addresses, and how long they hold.
    pub async fn resolve(&self, server: &Server) -> Result<(Vec<IpAddr>, Duration)> {
        let Some(resolver) = self.resolver.filter(|_| server.address().is_none()) else {
            let found = tokio::net::lookup_host((server.host(), server.port())).await?;
            return Ok((found.map(|address| address.ip()).collect(), SYSTEM_LIFETIME));
        };
        let ask = |kind: RecordType| {
            let host = server.host().to_owned();
            async move {
                donar_resolver::ask(resolver, &host, kind)
                    .await
                    .map(|reply| reply.answers)
            }
        };
        let mut v6 = JoinSet::new();
        v6.spawn(ask(RecordType::AAAA));
        let mut records = ask(RecordType::A).await?;
        // Some servers never answer for IPv6, which must not hold up IPv4.
        let has_address = records.iter().any(|record| record.data.ip_addr().is_some());
        if let Ok(Some(Ok(Ok(more)))) = timeout(
            if has_address {
                HEAD_START
            } else {
                Duration::MAX
            },
            v6.join_next(),
        )
        .await
        {
            records.extend(more);
        }
        let addresses: Vec<IpAddr> = records
            .iter()
            .filter_map(|record| record.data.ip_addr())
            .collect();
        ensure!(!addresses.is_empty(), "it has no address");
        Ok((
            addresses,
            Duration::from_secs(
                records
                    .iter()
                    .map(|record| record.ttl)
                    .min()
                    .unwrap_or(0)
                    .into(),
            ),
        ))
    }

    /// Judges the resolved addresses and connects to those same ones, so a name cannot slip by.
    pub(crate) async fn connect(&self, server: &Server, secure: bool) -> Result<Box<dyn Stream>> {
        let (found, _) = self
            .resolve(server)
            .await
            .with_context(|| format!("cannot resolve {}", server.host()))?;
        let addresses: Vec<SocketAddr> = found
            .into_iter()
            .map(|address| (address, server.port()).into())
            .collect();
        addresses
            .iter()
            .try_for_each(|address| self.permit(address.ip()))?;
        let stream = connect_to_any(addresses)
            .await
            .with_context(|| format!("cannot connect to {server}"))?;
        stream.set_nodelay(true)?;
        crate::keep_queue_short(&stream)?;
        if !secure {
            return Ok(Box::new(stream));
        }
        let name = server
            .host()
            .to_owned()
            .try_into()
            .map_err(|_| anyhow!("{server} cannot be used with TLS"))?;
        let stream = self
            .tls
            .get_or_init(connector)
            .clone()?
            .connect(name, stream)
            .await;
        Ok(Box::new(
            stream.with_context(|| format!("TLS with {server} failed"))?,
        ))
    }
}

async fn connect_to_any(addresses: Vec<SocketAddr>) -> io::Result<TcpStream> {
    const MOST_OF_A_FAMILY: usize = 4;
    let (v4, v6): (Vec<SocketAddr>, Vec<SocketAddr>) =
        addresses.iter().partition(|address| address.is_ipv4());
    let families = if addresses.first().is_some_and(SocketAddr::is_ipv6) {
        [v6, v4]
    } else {
        [v4, v6]
    };
    let in_turn =
        (0..2 * MOST_OF_A_FAMILY).filter_map(|turn| families[turn % 2].get(turn / 2).copied());
    let (mut untried, mut attempts) = (
        in_turn.collect::<Vec<SocketAddr>>().into_iter(),
        JoinSet::new(),
    );
    let mut failure = io::Error::from(io::ErrorKind::AddrNotAvailable);
    loop {
        untried
            .next()
            .into_iter()
            .for_each(|address| drop(attempts.spawn(TcpStream::connect(address))));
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

/// Trusts the system's certificate authorities, or those in `SSL_CERT_FILE`.
fn connector() -> Result<TlsConnector, rustls::Error> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    );
    Ok(Arc::new(
        config
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth(),
    )
    .into())
}
