//! QUIC endpoints that talk only to holders of the mesh's key.
//!
//! Every node derives one Ed25519 key from it, and presents that as a raw public key (RFC 7250).
//! With no certificate, nothing can expire and no name has to match.

use super::congestion::LossTolerantFactory;
use anyhow::{Context, Result};
use aws_lc_rs::hmac;
use donar_core::update::SecretKey;
use donar_core::wire::Version;
use quinn::crypto::rustls::{HandshakeData, QuicClientConfig, QuicServerConfig};
use quinn::{Connection, Endpoint, EndpointConfig, TransportConfig};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{
    CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Duration;

/// Pings keep a live connection far from this.
const IDLE: Duration = Duration::from_secs(3);
/// What QUIC assumes until it has measured the round trip.
const INITIAL_ROUND_TRIP: Duration = Duration::from_millis(100);
/// A whole plugin or chunk of a snapshot may be on its way at once, so that flow control costs no
/// round trips.
const STREAM_WINDOW_BYTES: u32 = 8 << 20;
/// Several such streams must still leave room for urgent gossip.
const SEND_WINDOW_BYTES: u64 = 64 << 20;
/// More than all kinds of gossip together keep in flight.
const GOSSIP_STREAMS: u32 = 512;
/// TLS picks the first that both nodes have (ALPN).
const PROTOCOLS: [(Version, &[u8]); 2] = [(Version::V2, b"donar/2"), (Version::V1, b"donar")];
/// With an Ed25519 seed after it, this is a private key in PKCS #8.
const PKCS8_ED25519_HEADER: &[u8] =
    b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
/// What the TLS error says when a peer has another key.
pub const WRONG_KEY: &str = "wrong mesh key";

/// An endpoint that both dials and accepts on `socket`. `name` is this node's.
pub fn endpoint(socket: UdpSocket, key: &SecretKey, name: &str) -> Result<Endpoint> {
    let (client, server) = tls_configs(key)?;
    let transport = Arc::new(transport()?);
    let mut server =
        quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server)?));
    server.transport_config(transport.clone());
    let mut client = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?));
    client.transport_config(transport);
    // With a reset key that outlasts it, a restarted node can tell peers that their connections
    // are dead, and they dial again at once.
    let reset_key = hmac::Key::new(
        hmac::HMAC_SHA256,
        derive(key, &format!("DONAR mesh reset 1 {name}")).as_ref(),
    );
    let mut config = EndpointConfig::new(Arc::new(reset_key));
    config.cid_generator(|| Box::new(quinn_proto::RandomConnectionIdGenerator::default()));
    let mut endpoint = Endpoint::new(config, Some(server), socket, Arc::new(quinn::TokioRuntime))?;
    endpoint.set_default_client_config(client);
    Ok(endpoint)
}

/// Derives a secret for one purpose from the mesh's key.
fn derive(key: &SecretKey, purpose: &str) -> hmac::Tag {
    let key = hmac::Key::new(hmac::HMAC_SHA256, &key.seed());
    hmac::sign(&key, purpose.as_bytes())
}

/// Each side presents the derived key, and accepts only the same one.
fn tls_configs(key: &SecretKey) -> Result<(rustls::ClientConfig, rustls::ServerConfig)> {
    let seed = derive(key, "DONAR mesh TLS 1");
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let pkcs8 = PrivatePkcs8KeyDer::from([PKCS8_ED25519_HEADER, seed.as_ref()].concat());
    let signer = provider.key_provider.load_private_key(pkcs8.into())?;
    let public = signer
        .public_key()
        .context("the key has no public half")?
        .into_owned();
    let identity = Arc::new(CertifiedKey::new(vec![public.to_vec().into()], signer));
    let verifier = Arc::new(SameKey {
        public,
        algorithms: provider.signature_verification_algorithms,
    });

    let mut client = rustls::ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(verifier.clone())
        .with_client_cert_resolver(Arc::new(
            rustls::client::AlwaysResolvesClientRawPublicKeys::new(identity.clone()),
        ));
    let mut server = rustls::ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(Arc::new(
            rustls::server::AlwaysResolvesServerRawPublicKeys::new(identity),
        ));
    client.alpn_protocols = PROTOCOLS.map(|(_, name)| name.to_vec()).into();
    server.alpn_protocols = client.alpn_protocols.clone();
    Ok((client, server))
}

fn transport() -> Result<TransportConfig> {
    let mut transport = TransportConfig::default();
    transport.max_idle_timeout(Some(IDLE.try_into()?));
    transport.initial_rtt(INITIAL_ROUND_TRIP);
    transport.stream_receive_window(STREAM_WINDOW_BYTES.into());
    transport.send_window(SEND_WINDOW_BYTES);
    transport.max_concurrent_uni_streams(GOSSIP_STREAMS.into());
    transport.congestion_controller_factory(Arc::new(LossTolerantFactory));
    Ok(transport)
}

/// The version of the mesh protocol that the two nodes agreed on.
pub fn version_of(connection: &Connection) -> Option<Version> {
    let agreed = connection
        .handshake_data()?
        .downcast::<HandshakeData>()
        .ok()?
        .protocol?;
    PROTOCOLS
        .into_iter()
        .find(|(_, name)| *name == agreed)
        .map(|(version, _)| version)
}

/// Accepts a peer that presents this node's own public key.
#[derive(Debug)]
struct SameKey {
    public: SubjectPublicKeyInfoDer<'static>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl SameKey {
    fn check(&self, presented: &CertificateDer<'_>) -> Result<(), Error> {
        if presented.as_ref() == self.public.as_ref() {
            Ok(())
        } else {
            Err(Error::General(WRONG_KEY.into()))
        }
    }
}

/// The methods that both verifiers have.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("QUIC has no TLS 1.2".into()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            _: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            rustls::crypto::verify_tls13_signature_with_raw_key(
                message,
                &self.public,
                signature,
                &self.algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for SameKey {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(presented)
            .map(|()| ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for SameKey {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        presented: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(presented)
            .map(|()| ClientCertVerified::assertion())
    }

    verify_signatures!();
}
