//! Mutual TLS. A peer is trusted for who signed its certificate, and not for its host name.
//!
//! Keys follow their files, and a connection lasts only while its peer's certificate counts.

use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use control::Digest;
use rustls::client::verify_server_name;
use rustls::pki_types::{PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, ClientConnection, Connection, Error, ServerConfig, ServerConnection};
use text::{Diagnostic, Source};

use super::certificates::{Trust, certificates, expiry, items, provider, seconds_until};
use super::keys::{AUTHORITY, named_stem};
use super::{Address, Side};

/// A certificate with fewer seconds left than this is warned of.
pub const EXPIRY_NOTICE: i64 = 30 * 86_400;
/// Files may be at odds for this long, as they are replaced one by one.
const COPYING: Duration = Duration::from_secs(5);
const REMINDER: Duration = Duration::from_secs(86_400);

/// The authorities, the certificate and the key.
type Files = [Source; 3];

/// What the files held at one moment.
struct Edition {
    files: Files,
    trust: Arc<Trust>,
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
    expiry: Option<u64>,
}

struct Latest {
    edition: Arc<Edition>,
    /// When to say that the files are unfit, if they are, and that the certificate will expire.
    next_complaint: Option<Instant>,
    next_reminder: Instant,
}

/// One side's key and certificate, and the authorities that it trusts, as their files now have them.
#[derive(Clone)]
pub struct Keys {
    folder: PathBuf,
    stem: String,
    latest: Arc<Mutex<Latest>>,
    covers_unix: bool,
}

fn read(folder: &Path, stem: &str) -> Result<Files, Diagnostic> {
    let read = |name: &str| {
        Source::read(folder.join(name))
            .map_err(|error| error.help("`detent keys FOLDER` makes the keys and certificates"))
    };
    Ok([read(AUTHORITY)?, read(&format!("{stem}.pem"))?, read(&format!("{stem}.key"))?])
}

impl Edition {
    fn new(files: Files, folder: &Path) -> Result<Self, Diagnostic> {
        let (authorities, chain) = (certificates(&files[0])?, certificates(&files[1])?);
        let key: PrivateKeyDer = items(&files[2], "private key")?.swap_remove(0);
        let (expiry, trust) = (expiry(&chain[0]), Arc::new(Trust::new(authorities)?));
        let build = || -> Result<Self, Box<dyn std::error::Error>> {
            let provider = provider();
            let clients =
                WebPkiClientVerifier::builder_with_provider(trust.roots.clone(), provider.clone());
            let server = ServerConfig::builder_with_provider(provider.clone())
                .with_safe_default_protocol_versions()?
                .with_client_cert_verifier(clients.build()?)
                .with_single_cert(chain.clone(), key.clone_key())?;
            let mut client = ClientConfig::builder_with_provider(provider)
                .with_safe_default_protocol_versions()?
                .dangerous()
                .with_custom_certificate_verifier(trust.clone())
                .with_client_auth_cert(chain, key)?;
            client.resumption = rustls::client::Resumption::disabled();
            Ok(Self { files, trust, client: client.into(), server: server.into(), expiry })
        };
        build()
            .map_err(|error| format!("cannot use the keys in {}: {error}", folder.display()).into())
    }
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
        let edition = Edition::new(read(folder, stem)?, folder)?.into();
        let latest = Latest { edition, next_complaint: None, next_reminder: Instant::now() };
        let (folder, stem) = (folder.into(), stem.into());
        Ok(Self { folder, stem, latest: Arc::new(latest.into()), covers_unix: false })
    }

    /// The same keys, for TLS on Unix sockets too.
    pub fn covering_unix(self) -> Self {
        Self { covers_unix: true, ..self }
    }

    pub(crate) fn cover(&self, address: &Address) -> bool {
        match address {
            Address::Tls(_) => true,
            Address::Unix(_) => self.covers_unix,
            Address::Tcp(_) => false,
        }
    }

    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Tells this side's certificate from the next.
    pub fn fingerprint(&self) -> Digest {
        Digest::of(self.latest().edition.files[1].text().as_bytes())
    }

    /// When this side's certificate ends, in seconds since 1970.
    pub fn expiry(&self) -> Option<u64> {
        self.latest().edition.expiry
    }

    /// Takes up what has changed in the files. If they are unfit, the keys stay as they are.
    pub(super) fn refresh(&self) {
        let (latest, now) = (&mut *self.latest(), Instant::now());
        let folder = self.folder.display();
        let taken = read(&self.folder, &self.stem).and_then(|files| {
            if files.iter().zip(&latest.edition.files).any(|(new, old)| new.text() != old.text()) {
                latest.edition = Edition::new(files, &self.folder)?.into();
                tracing::info!(target: "keys", "took the new keys in {folder}");
            }
            Ok(())
        });
        match taken {
            Ok(()) => latest.next_complaint = None,
            Err(error) if *latest.next_complaint.get_or_insert(now + COPYING) <= now => {
                latest.next_complaint = Some(now + REMINDER);
                tracing::error!(target: "keys", "{}; the earlier keys stay in use", error.message());
            }
            Err(_) => {}
        }
        let left = latest.edition.expiry.map(seconds_until).filter(|&it| it < EXPIRY_NOTICE);
        if let Some(left) = left.filter(|_| latest.next_reminder <= now) {
            latest.next_reminder = now + REMINDER;
            let (file, when) = (latest.edition.files[1].name(), describe_expiry(left));
            tracing::warn!(target: "keys", "{file} {when}; `detent keys --rotate` renews it");
        }
    }

    fn open(
        &self,
        connect: impl FnOnce(&Edition) -> Result<Connection, Error>,
    ) -> Result<Session, Error> {
        // The peer may have seen new files sooner.
        self.refresh();
        let edition = self.latest().edition.clone();
        Ok(Session { tls: connect(&edition)?, keys: self.clone(), edition })
    }

    pub(super) fn accept(&self) -> Result<Session, Error> {
        self.open(|edition| ServerConnection::new(edition.server.clone()).map(Connection::from))
    }

    pub(super) fn connect(&self, to: &Address) -> Result<Session, Error> {
        let to = if let Address::Tls(to) = to { to.ip() } else { IpAddr::V4(Ipv4Addr::LOCALHOST) };
        self.open(|it| ClientConnection::new(it.client.clone(), to.into()).map(Connection::from))
    }
}

/// How a certificate with so many seconds left stands, in words that follow its name.
pub fn describe_expiry(left: i64) -> String {
    match (left - 1) / 86_400 {
        _ if left < 0 => "has expired".into(),
        0 => "expires within a day".into(),
        days => format!("expires within {} days", days + 1),
    }
}

/// TLS on one connection.
pub(super) struct Session {
    pub tls: Connection,
    keys: Keys,
    /// That against which the peer was last checked.
    edition: Arc<Edition>,
}

impl Session {
    /// When the peer's certificate ends, in seconds since 1970.
    pub fn expiry(&self) -> Option<u64> {
        expiry(self.tls.peer_certificates()?.first()?)
    }

    /// Why the connection must end, if it must. The end that dials does so anew to show a new
    /// certificate, so that the old one can be retired unnoticed.
    pub fn review(&mut self) -> Option<String> {
        let chain = self.tls.peer_certificates()?;
        if self.expiry().is_some_and(|expiry| seconds_until(expiry) < 0) {
            return Some("its certificate has expired".into());
        }
        let latest = self.keys.latest().edition.clone();
        let old = std::mem::replace(&mut self.edition, latest.clone());
        if matches!(self.tls, Connection::Client(_))
            && old.files[1].text() != latest.files[1].text()
        {
            return Some("we have a new certificate to show".into());
        }
        let is_void =
            old.files[0].text() != latest.files[0].text() && latest.trust.check(chain).is_err();
        is_void.then(|| "its certificate is no longer trusted".into())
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
