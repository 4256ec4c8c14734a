//! Mutual TLS. A peer is trusted for who signed its certificate, and not for its host name.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{
    ClientConfig, ClientConnection, Connection, DigitallySignedStruct, Error, RootCertStore,
    ServerConfig, ServerConnection, SignatureScheme,
};
use text::{Diagnostic, Source};

use super::Side;
use super::keys::{AUTHORITY, named_stem};

/// One side's key and certificate, and the authority that it trusts.
#[derive(Clone)]
pub struct Keys {
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
}

/// Every item of one kind in a file, of which there is at least one.
fn read<T: PemObject>(folder: &Path, name: &str, what: &str) -> Result<Vec<T>, Diagnostic> {
    let path = folder.join(name);
    let source = Source::read(&path)
        .map_err(|error| error.help("`detent keys FOLDER` makes the keys and certificates"))?;
    let items = T::pem_slice_iter(source.text().as_bytes()).collect::<Result<Vec<_>, _>>();
    let items = items.ok().filter(|items| !items.is_empty());
    items.ok_or_else(|| format!("{} holds no {what} in PEM form", path.display()).into())
}

impl Keys {
    /// Reads `ca.pem`, and `switch.pem` and `switch.key` or `controller.pem` and `controller.key`.
    pub fn load(folder: &Path, side: Side) -> Result<Self, Diagnostic> {
        Self::load_stem(folder, side.word())
    }

    /// Reads `ca.pem`, and the `switch-NAME.pem` and `switch-NAME.key` of one switch of a network.
    pub fn load_named(folder: &Path, switch: &str) -> Result<Self, Diagnostic> {
        Self::load_stem(folder, &named_stem(switch))
            .map_err(|error| error.help("with `--network FILE`, it makes those of each switch too"))
    }

    fn load_stem(folder: &Path, stem: &str) -> Result<Self, Diagnostic> {
        let authorities = read(folder, AUTHORITY, "certificate")?;
        let chain = read(folder, &format!("{stem}.pem"), "certificate")?;
        let key = read(folder, &format!("{stem}.key"), "private key")?.swap_remove(0);
        Self::new(authorities, chain, key)
            .map_err(|error| format!("cannot use the keys in {}: {error}", folder.display()).into())
    }

    #[allow(deprecated, reason = "ring lacks post-quantum exchanges, but builds in seconds")]
    fn new(
        authorities: Vec<CertificateDer<'static>>,
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
    ) -> Result<Self, Box<dyn std::error::Error>> {
        let mut roots = RootCertStore::empty();
        authorities.into_iter().try_for_each(|authority| roots.add(authority))?;
        let (roots, provider) = (Arc::new(roots), Arc::new(crypto::ring::default_provider()));
        let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let servers = SignedBy { roots, algorithms: provider.signature_verification_algorithms };
        let server = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(clients.build()?)
            .with_single_cert(chain.clone(), key.clone_key())?;
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(servers))
            .with_client_auth_cert(chain, key)?;
        client.resumption = rustls::client::Resumption::disabled();
        Ok(Self { client: Arc::new(client), server: Arc::new(server) })
    }

    pub(super) fn accept(&self) -> Result<Connection, Error> {
        ServerConnection::new(self.server.clone()).map(Connection::from)
    }

    pub(super) fn connect(&self, to: std::net::IpAddr) -> Result<Connection, Error> {
        ClientConnection::new(self.client.clone(), to.into()).map(Connection::from)
    }
}

/// Whether the peer's certificate was made for `side`. A switch refuses those of switches, so that
/// the key on one switch commands no other.
pub(super) fn is_certified_as(session: &Connection, side: Side) -> bool {
    has_name(session, side.certified_name())
}

/// Whether the peer's certificate has this name.
pub(super) fn has_name(session: &Connection, name: &str) -> bool {
    let certificate = session.peer_certificates().and_then(<[_]>::first);
    let certificate = certificate.and_then(|der| ParsedCertificate::try_from(der).ok());
    certificate
        .zip(ServerName::try_from(name).ok())
        .is_some_and(|(certificate, name)| verify_server_name(&certificate, &name).is_ok())
}

/// Checks a server's chain, dates and signatures, but not its name.
#[derive(Debug)]
struct SignedBy {
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for SignedBy {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        chain: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let (certificate, all) = (ParsedCertificate::try_from(certificate)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(&certificate, &self.roots, chain, now, all)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
