//! The node's certificates for HTTPS, which can be replaced while it serves.

use anyhow::{Context, Result, ensure};
use arc_swap::ArcSwap;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio_rustls::TlsAcceptor;

/// The certificates that a node serves. A client gets the first that is valid for the name it asks
/// for, or else the first of all.
#[derive(Debug, Default)]
pub struct Certificates(ArcSwap<Vec<Arc<CertifiedKey>>>);

impl Certificates {
    /// Takes pairs of PEM files: a chain and its key. On an error the old certificates stay.
    pub fn load(&self, files: &[(PathBuf, PathBuf)]) -> Result<()> {
        let loaded: Vec<Arc<CertifiedKey>> = files
            .iter()
            .map(|(chain, key)| read(chain, key).map(Arc::new))
            .collect::<Result<_>>()?;
        self.0.store(Arc::new(loaded));
        Ok(())
    }

    pub(super) fn acceptor(self: &Arc<Self>) -> Result<TlsAcceptor> {
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        let mut config = rustls::ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(self.clone());
        config.alpn_protocols = vec![b"http/1.1".into()];
        Ok(Arc::new(config).into())
    }
}

fn read(chain: &Path, key: &Path) -> Result<CertifiedKey> {
    let pem = |path: &Path| donar_files::text::load(path, |text| Ok(text.as_bytes().to_vec()));
    let certificates: Vec<CertificateDer<'static>> = CertificateDer::pem_slice_iter(&pem(chain)?)
        .collect::<Result<_, _>>()
        .unwrap_or_default();
    ensure!(
        !certificates.is_empty(),
        "{} holds no whole certificate in PEM",
        chain.display()
    );
    let private = PrivateKeyDer::from_pem_slice(&pem(key)?)
        .ok()
        .with_context(|| format!("{} holds no private key in PEM", key.display()))?;
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    CertifiedKey::from_der(certificates, private, &provider)
        .with_context(|| format!("{} does not go with {}", key.display(), chain.display()))
}

impl ResolvesServerCert for Certificates {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let all = self.0.load();
        let name = hello
            .server_name()
            .and_then(|name| ServerName::try_from(name).ok());
        let matching = name.and_then(|name| all.iter().find(|key| is_valid_for(key, &name)));
        matching.or(all.first()).cloned()
    }
}

fn is_valid_for(key: &CertifiedKey, name: &ServerName<'_>) -> bool {
    let Some(leaf) = key.cert.first() else {
        return false;
    };
    ParsedCertificate::try_from(leaf)
        .is_ok_and(|parsed| rustls::client::verify_server_name(&parsed, name).is_ok())
}
