//! Opening TLS for a host that has a key.
//!
//! The command is shown a certificate from an authority that is made for this run, and whose own key is
//! dropped as soon as it has signed. The host's real certificate is checked as any client would.

use std::{
    collections::BTreeSet,
    fs, io,
    sync::{Arc, OnceLock},
};

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::CryptoProvider,
    pki_types::{PrivatePkcs8KeyDer, ServerName},
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, client::TlsStream};

use crate::{Key, Target, target::OWN_LOOPBACK};

/// Requests are rewritten as HTTP/1.1, so neither side is offered anything else.
const PROTOCOL: &[u8] = b"http/1.1";

pub(super) struct Tls {
    /// The authority's certificate, as PEM.
    authority: String,
    pub(super) acceptor: TlsAcceptor,
    /// Reading the system's authorities takes longer than starting a command, so it waits until needed.
    connector: OnceLock<Result<TlsConnector, rustls::Error>>,
}

impl Tls {
    pub(super) fn new(keys: &[Key]) -> io::Result<Self> {
        let mut hosts: BTreeSet<String> = keys
            .iter()
            .flat_map(|key| key.host().targets())
            .map(|target| target.host)
            .collect();
        // Each of these stands for the others. Behind a proxy, npm also takes any address for `localhost`.
        hosts.extend(OWN_LOOPBACK.map(str::to_owned));
        let (authority, certificate, key) =
            issue(hosts.into_iter().collect()).map_err(io::Error::other)?;
        let builder =
            ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let builder = builder.map_err(io::Error::other)?.with_no_client_auth();
        let key = PrivatePkcs8KeyDer::from(key.serialize_der());
        let mut config = builder
            .with_single_cert(vec![certificate.into()], key.into())
            .map_err(io::Error::other)?;
        config.alpn_protocols = vec![PROTOCOL.to_vec()];
        Ok(Self {
            authority: authority.pem(),
            acceptor: Arc::new(config).into(),
            connector: OnceLock::new(),
        })
    }

    /// What the command is to trust: this authority, and for its other hosts, the user's usual ones.
    pub(super) fn bundle(&self) -> Vec<u8> {
        let usual = openssl_probe::probe()
            .cert_file
            .and_then(|file| fs::read(file).ok());
        [self.authority.as_bytes(), &usual.unwrap_or_default()].concat()
    }

    /// Fails unless the other end proves that it is `target`.
    pub(super) async fn connect(
        &self,
        target: &Target,
        stream: TcpStream,
    ) -> io::Result<TlsStream<TcpStream>> {
        let connector = self
            .connector
            .get_or_init(connector)
            .clone()
            .map_err(io::Error::other)?;
        let name = ServerName::try_from(target.host.clone()).map_err(io::Error::other)?;
        connector.connect(name, stream).await
    }
}

/// A new authority's certificate, and one that it has signed for `hosts`, with that one's key.
fn issue(
    hosts: Vec<String>,
) -> Result<(rcgen::Certificate, rcgen::Certificate, KeyPair), rcgen::Error> {
    let mut of_authority = CertificateParams::default();
    of_authority
        .distinguished_name
        .push(DnType::CommonName, "Paddock's authority for one command");
    of_authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    of_authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let signer = KeyPair::generate()?;
    let authority = of_authority.self_signed(&signer)?;

    let mut of_hosts = CertificateParams::new(hosts)?;
    of_hosts
        .distinguished_name
        .push(DnType::CommonName, "Paddock's proxy");
    of_hosts.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    // Python refuses a certificate without it.
    of_hosts.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate()?;
    let certificate = of_hosts.signed_by(&key, &Issuer::new(of_authority, signer))?;
    Ok((authority, certificate, key))
}

pub(super) fn connector() -> Result<TlsConnector, rustls::Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let mut config = builder.with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![PROTOCOL.to_vec()];
    Ok(Arc::new(config).into())
}

#[allow(
    deprecated,
    reason = "it lacks only post-quantum key exchange, and the other provider is a large C build"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
