//! Making certificates, reading them, and checking who has signed them.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_STANDARD, Engine};
use control::Digest;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PublicKeyData,
};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use text::{Diagnostic, Source};
use yasna::{ASN1Result, BERReader};

/// A certificate counts from this long before it is made, since clocks differ.
const BACKDATING: Duration = Duration::from_secs(86_400);

#[allow(deprecated, reason = "ring lacks post-quantum exchanges, but builds in seconds")]
pub(crate) fn provider() -> Arc<crypto::CryptoProvider> {
    crypto::ring::default_provider().into()
}

fn failed(error: rcgen::Error) -> Diagnostic {
    format!("cannot make keys: {error}").into()
}

fn since_epoch() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// The seconds until a time that [`expiry`] gave, which are negative once it has passed.
pub(crate) fn seconds_until(expiry: u64) -> i64 {
    expiry as i64 - since_epoch().as_secs() as i64
}

/// A key that signs certificates.
pub(super) struct Authority(KeyPair);

impl Authority {
    /// A new one, and its certificate.
    pub fn generate() -> Result<(Self, String), Diagnostic> {
        let new = Self(KeyPair::generate().map_err(failed)?);
        let certificate = new.description().self_signed(&new.0).map_err(failed)?;
        Ok((new, certificate.pem()))
    }

    pub fn read(key: &Source) -> Result<Self, Diagnostic> {
        let unfit = |_| format!("{} holds no private key in PEM form", key.name()).into();
        KeyPair::from_pem(key.text()).map(Self).map_err(unfit)
    }

    pub fn key(&self) -> String {
        self.0.serialize_pem()
    }

    /// Its name follows from its key, so that no two in `ca.pem` are called alike.
    fn description(&self) -> CertificateParams {
        let mut authority = CertificateParams::default();
        let name = format!("Detent authority {}", Digest::of(self.0.der_bytes()));
        authority.distinguished_name.push(DnType::CommonName, name);
        authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        authority
    }

    /// A certificate with these names, and its key.
    pub fn issue(
        &self,
        title: &str,
        names: Vec<String>,
        lifetime: Duration,
    ) -> Result<(String, String), Diagnostic> {
        let mut holder = CertificateParams::new(names).map_err(failed)?;
        holder.distinguished_name.push(DnType::CommonName, format!("Detent {title}"));
        holder.use_authority_key_identifier_extension = true;
        // Either side may be the one that listens.
        holder.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let now = rcgen::date_time_ymd(1970, 1, 1) + since_epoch();
        (holder.not_before, holder.not_after) = (now - BACKDATING, now + lifetime);
        let (key, description) = (KeyPair::generate().map_err(failed)?, self.description());
        let signed = holder.signed_by(&key, &Issuer::from_params(&description, &self.0));
        Ok((signed.map_err(failed)?.pem(), key.serialize_pem()))
    }
}

/// Every item of one kind in a file, of which there is at least one.
pub(super) fn items<T: PemObject>(file: &Source, what: &str) -> Result<Vec<T>, Diagnostic> {
    let items = T::pem_slice_iter(file.text().as_bytes()).collect::<Result<Vec<_>, _>>();
    let items = items.ok().filter(|items| !items.is_empty());
    items.ok_or_else(|| format!("{} holds no {what} in PEM form", file.name()).into())
}

pub(super) fn certificates(file: &Source) -> Result<Vec<CertificateDer<'static>>, Diagnostic> {
    items(file, "certificate")
}

pub(super) fn to_pem(certificate: &CertificateDer) -> String {
    let lines = certificate.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n");
    let lines = String::from_iter(lines);
    format!("-----BEGIN CERTIFICATE-----\n{lines}-----END CERTIFICATE-----\n")
}

/// When a certificate ends, in seconds since 1970. RFC 5280, section 4.1, has the layout.
pub(super) fn expiry(certificate: &CertificateDer) -> Option<u64> {
    const VALIDITY: usize = 4;
    let field = |sequence: &[u8], position: usize| {
        let fields = |reader: BERReader| reader.collect_sequence_of(|field| field.read_der());
        yasna::parse_der(sequence, fields).ok()?.into_iter().nth(position)
    };
    let end = field(&field(&field(certificate, 0)?, VALIDITY)?, 1)?;
    let seconds: ASN1Result<i64> = yasna::parse_der(&end, |it| it.read_utctime())
        .map(|time| time.datetime().unix_timestamp())
        .or_else(|_| {
            let time = yasna::parse_der(&end, |it| it.read_generalized_time())?;
            Ok(time.datetime().unix_timestamp())
        });
    seconds.ok()?.try_into().ok()
}

/// Some authorities. It checks a chain's dates and signatures, but not its name.
#[derive(Debug)]
pub(super) struct Trust {
    pub roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    pub fn new(authorities: Vec<CertificateDer<'static>>) -> Result<Self, Diagnostic> {
        let mut roots = RootCertStore::empty();
        let added = authorities.into_iter().try_for_each(|authority| roots.add(authority));
        added.map_err(|error| format!("an authority's certificate is unfit: {error}"))?;
        let algorithms = provider().signature_verification_algorithms;
        Ok(Self { roots: roots.into(), algorithms })
    }

    /// Checks a certificate, which its intermediates follow, as of now.
    pub fn check(&self, chain: &[CertificateDer]) -> Result<(), Error> {
        let (first, rest) = chain.split_first().ok_or(Error::NoCertificatesPresented)?;
        let (first, all) = (ParsedCertificate::try_from(first)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(&first, &self.roots, rest, UnixTime::now(), all)
    }
}

impl ServerCertVerifier for Trust {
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
