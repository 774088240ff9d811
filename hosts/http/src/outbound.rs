//! The one way by which a node connects to an address that a customer named.

use anyhow::{Context, Result, anyhow, ensure};
use donar_core::net::{Server, is_public};
use donar_dns::stub;
use hickory_proto::rr::RecordType;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

/// The system's resolver does not tell a TTL.
const SYSTEM_LIFETIME: Duration = Duration::from_secs(30);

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
        Self { allow_private, resolver, tls: OnceLock::new() }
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
        let (v4, v6) = tokio::join!(
            stub::ask(resolver, server.host(), RecordType::A),
            stub::ask(resolver, server.host(), RecordType::AAAA)
        );
        let records = [v4?.answers, v6.map(|reply| reply.answers).unwrap_or_default()].concat();
        let addresses: Vec<IpAddr> = records.iter().filter_map(|record| record.data.ip_addr()).collect();
        ensure!(!addresses.is_empty(), "it has no address");
        Ok((addresses, Duration::from_secs(records.iter().map(|record| record.ttl).min().unwrap_or(0).into())))
    }

    /// Judges the resolved addresses and connects to those same ones, so a name cannot slip by.
    pub(crate) async fn connect(&self, server: &Server, secure: bool) -> Result<Box<dyn Stream>> {
        let (found, _) = self.resolve(server).await.with_context(|| format!("cannot resolve {}", server.host()))?;
        let addresses: Vec<SocketAddr> = found.into_iter().map(|address| (address, server.port()).into()).collect();
        addresses.iter().try_for_each(|address| self.permit(address.ip()))?;
        let stream = TcpStream::connect(&addresses[..]).await.with_context(|| format!("cannot connect to {server}"))?;
        stream.set_nodelay(true)?;
        if !secure {
            return Ok(Box::new(stream));
        }
        let name = server.host().to_owned().try_into().map_err(|_| anyhow!("{server} cannot be used with TLS"))?;
        let stream = self.tls.get_or_init(connector).clone()?.connect(name, stream).await;
        Ok(Box::new(stream.with_context(|| format!("TLS with {server} failed"))?))
    }
}

/// Trusts the system's certificate authorities, or those in `SSL_CERT_FILE`.
fn connector() -> Result<TlsConnector, rustls::Error> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    Ok(Arc::new(config.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth())
        .into())
}
