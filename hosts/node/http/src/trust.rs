//! Whose certificates a node accepts when it connects to a replica.

use anyhow::{Context, Result};
use donar_core::health::Authorities;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use std::sync::Arc;
use tokio_rustls::TlsConnector;

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// Trusts the system's certificate authorities, or those in `SSL_CERT_FILE`.
pub(crate) fn in_system() -> Result<TlsConnector, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

/// Trusts these certificates, and those that they have signed.
pub(crate) fn in_authorities(authorities: &Authorities) -> Result<TlsConnector> {
    let pem = authorities.as_str().as_bytes();
    let certificates: Vec<CertificateDer<'static>> = CertificateDer::pem_slice_iter(pem)
        .collect::<Result<_, _>>()
        .context("a certificate is damaged")?;
    let mut roots = RootCertStore::empty();
    for certificate in &certificates {
        roots
            .add(certificate.clone())
            .ok()
            .context("a certificate is damaged")?;
    }
    let by_chain = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build()?;
    connector(Verifier::Listed {
        certificates,
        by_chain,
    })
}

/// Accepts any certificate.
pub(crate) fn in_anyone() -> Result<TlsConnector> {
    connector(Verifier::Anyone)
}

/// Fails, with the reason, unless a check could use these certificates.
pub fn check_authorities(authorities: &Authorities) -> Result<()> {
    in_authorities(authorities).map(drop)
}

fn connector(verifier: Verifier) -> Result<TlsConnector> {
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

#[derive(Debug)]
enum Verifier {
    Anyone,
    Listed {
        certificates: Vec<CertificateDer<'static>>,
        by_chain: Arc<WebPkiServerVerifier>,
    },
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Self::Listed {
            certificates,
            by_chain,
        } = self
        else {
            return Ok(ServerCertVerified::assertion());
        };
        let is_listed = certificates.iter().any(|listed| listed[..] == own[..]);
        match by_chain.verify_server_cert(own, intermediates, name, ocsp, now) {
            // A self-signed certificate usually says that it is an authority, which rustls refuses
            // in a server's own. It has checked the dates by then.
            Err(Error::InvalidCertificate(CertificateError::Other(_))) if is_listed => {
                verify_server_name(&ParsedCertificate::try_from(own)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            result => result,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self {
            Self::Anyone => Ok(HandshakeSignatureValid::assertion()),
            Self::Listed { by_chain, .. } => {
                by_chain.verify_tls12_signature(message, own, signature)
            }
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self {
            Self::Anyone => Ok(HandshakeSignatureValid::assertion()),
            Self::Listed { by_chain, .. } => {
                by_chain.verify_tls13_signature(message, own, signature)
            }
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        provider()
            .signature_verification_algorithms
            .supported_schemes()
    }
}
