//! Where a network's controller is: the `[controller]` table, with its defaults.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use control::reactive::Mode;
use control::{Digest, Network};
use engine::{Diagnostic, Result};
use text::Source;

use super::ctl::numbered_sockets;
use crate::channel::{Address, Keys, Security, Side, Target};
use crate::etcd::Etcd;

/// Where OpenFlow switches look for a controller.
const REACTIVE_ADDRESS: &str = "tcp:127.0.0.1:6653";

/// The places of one network's controller.
#[derive(Debug, Clone)]
pub struct Site {
    /// The network file.
    pub file: PathBuf,
    /// Where switches connect.
    pub target: Target,
    /// The addresses of its other controllers.
    pub others: Vec<Target>,
    /// The socket of `detent ctl`.
    pub ctl: PathBuf,
    /// The state file.
    pub state: PathBuf,
    keys: Option<PathBuf>,
    /// Whether those are for Unix sockets too.
    has_keys_for_unix: bool,
    insecure: bool,
    /// The URLs of etcd's members, the folder of the keys for them, and the network's prefix there.
    etcd: Vec<String>,
    etcd_keys: Option<PathBuf>,
    etcd_prefix: Option<String>,
}

/// What a command line says in place of the `[controller]` table.
#[derive(Debug, Clone, Default)]
pub struct SiteOptions {
    /// The controllers' addresses.
    pub addresses: Vec<Target>,
    /// The folder of keys, which then protect Unix sockets too.
    pub keys: Option<PathBuf>,
    /// The URLs of etcd's members.
    pub etcd: Vec<String>,
    /// The folder of the keys for those.
    pub etcd_keys: Option<PathBuf>,
}

fn user() -> u32 {
    nix::unistd::geteuid().as_raw()
}

impl Site {
    /// The folder of this user's sockets. Those beside a network file could have too long a path.
    pub fn run_folder() -> PathBuf {
        let variable = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
        variable("DETENT_RUN_DIR").unwrap_or_else(|| match user() {
            0 => "/run/detent".into(),
            other => format!("/tmp/detent-{other}").into(),
        })
    }

    /// Makes that folder. Whoever else could write there could pose as a controller.
    pub(crate) fn claim_run_folder() -> Result<()> {
        let folder = Self::run_folder();
        let made = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
        let why = match made.and_then(|()| fs::metadata(&folder)) {
            Ok(found) if found.uid() == user() && found.mode() & 0o022 == 0 => return Ok(()),
            Ok(_) => "another user can write there".into(),
            Err(error) => error.to_string(),
        };
        Err(Diagnostic::new(format!("cannot keep sockets in {}: {why}", folder.display()))
            .help("set DETENT_RUN_DIR to a folder of your own"))
    }

    /// A socket of the controller of this network file, however its path is spelt. The file is not
    /// read, so it may be broken.
    pub(super) fn socket(file: &Path, ending: &str) -> Result<PathBuf> {
        // The file itself may be a link, and its rule files lie beside the link.
        let resolved =
            |path: PathBuf| Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        let path = std::path::absolute(file)
            .ok()
            .and_then(resolved)
            .ok_or_else(|| format!("cannot find {}", file.display()))?;
        let digest = Digest::of(path.as_os_str().as_encoded_bytes()).to_string();
        Ok(Self::run_folder().join(format!("controller-{digest:.12}.{ending}")))
    }

    /// The places of the network that was read from `file`. `address` replaces the file's.
    pub fn new(file: &Path, network: &Network, address: Option<&Target>) -> Result<Self> {
        let addresses = Vec::from_iter(address.cloned());
        Self::with_options(file, network, SiteOptions { addresses, ..SiteOptions::default() })
    }

    /// As [`Site::new`], with more that replaces what the file says.
    pub fn with_options(file: &Path, network: &Network, options: SiteOptions) -> Result<Self> {
        let settings = &network.settings.controller;
        let beside = |path: &Path| file.parent().unwrap_or(Path::new("")).join(path);
        let path = |written: &Option<String>| written.as_ref().map(|it| beside(it.as_ref()));
        let located = |error: Diagnostic, span| match Source::read(file) {
            Ok(source) => error.at(source.span(span)),
            Err(_) => error,
        };
        let dialed = |address| Target { address, listens: false };
        let own_socket = |ending| Self::socket(file, ending).map(Address::Unix).map(dialed);
        let mut site = Self {
            file: file.into(),
            target: own_socket("sock")?,
            others: Vec::new(),
            ctl: Self::socket(file, "ctl")?,
            state: path(&settings.state).unwrap_or(file.with_extension("state")),
            has_keys_for_unix: options.keys.is_some(),
            keys: options.keys.or(path(&settings.keys)),
            insecure: settings.insecure,
            etcd: Vec::new(),
            etcd_keys: options.etcd_keys.or(path(&settings.etcd_keys)),
            etcd_prefix: settings.etcd_prefix.clone(),
        };
        site.etcd = options.etcd.iter().map(|url| site.etcd_member(url)).collect::<Result<_>>()?;
        for url in settings.etcd.iter().filter(|_| options.etcd.is_empty()) {
            let member = site.etcd_member(url.get_ref());
            site.etcd.push(member.map_err(|error| located(error, url.span()))?);
        }

        let mut targets =
            Vec::from_iter(options.addresses.into_iter().map(|it| dialed(it.address)));
        targets.iter().try_for_each(|target| site.check(target))?;
        let is_given = !targets.is_empty();
        for text in settings.address.iter().chain(&settings.addresses).filter(|_| !is_given) {
            let read = || {
                let target = dialed(match text.get_ref().parse::<Target>()?.address {
                    Address::Unix(path) => Address::Unix(beside(&path)),
                    other => other,
                });
                site.check(&target)?;
                if targets.contains(&target) {
                    return Err(Diagnostic::new("two controllers have this address"));
                }
                if !targets.is_empty() && !site.has_etcd() {
                    return Err(Diagnostic::new(
                        "several controllers need etcd, to elect a leader",
                    )
                    .help("put `etcd = [\"https://HOST:2379\"]` under `[controller]`"));
                }
                Ok(target)
            };
            targets.push(read().map_err(|error| located(error, text.span()))?);
        }
        match settings.mode {
            Mode::Reactive if site.has_etcd() => {
                return Err(Diagnostic::new("a reactive controller has no standby")
                    .help("leave out `etcd`"));
            }
            _ if !targets.is_empty() => (site.target, site.others) = (targets.remove(0), targets),
            Mode::Reactive => site.target = REACTIVE_ADDRESS.parse()?,
            Mode::Difane => site.others.extend(site.has_etcd().then_some(own_socket("2.sock")?)),
        }
        Ok(site)
    }

    /// Whether its controllers are elected.
    pub fn has_etcd(&self) -> bool {
        !self.etcd.is_empty()
    }

    pub(super) fn targets(&self) -> impl Iterator<Item = &Target> {
        std::iter::once(&self.target).chain(&self.others)
    }

    /// Checks the URL of a member of etcd, which will hold the secret of the cache messages.
    fn etcd_member(&self, url: &str) -> Result<String> {
        let parts = url
            .parse::<ureq::http::Uri>()
            .ok()
            .filter(|it| it.path_and_query().is_none_or(|it| it == "/"));
        let parts = parts.as_ref().filter(|_| !url.contains('@'));
        let is_loopback = |host: &str| {
            let address = host.trim_matches(['[', ']']).parse::<std::net::IpAddr>();
            host == "localhost" || address.is_ok_and(|address| address.is_loopback())
        };
        match parts.and_then(|it| Some((it.scheme_str()?, it.host()?, it.port_u16()))) {
            Some(("https", ..)) if self.etcd_keys.is_none() => {
                Err(Diagnostic::new(format!("`{url}` needs keys")).help(
                    "put `etcd_keys = \"FOLDER\"` under `[controller]`, with etcd's ca.pem there, and client.pem and client.key if it asks for them",
                ))
            }
            Some(("http", host, _)) if !is_loopback(host) && !self.insecure => {
                Err(Diagnostic::new(format!("`{url}` is beyond loopback, and has no TLS"))
                    .help("use `https://`, or put `insecure = true` under `[controller]`"))
            }
            Some((scheme @ ("http" | "https"), host, Some(port))) => {
                Ok(format!("{scheme}://{host}:{port}"))
            }
            _ => Err(Diagnostic::new(format!("`{url}` is no address of etcd"))
                .help("write it as \"https://HOST:2379\"")),
        }
    }

    pub(super) fn etcd_client(&self) -> Result<Etcd> {
        let prefix = self.etcd_prefix.clone().unwrap_or_else(|| format!("/detent/{}", self.name()));
        let keys =
            self.etcd_keys.clone().filter(|_| self.etcd.iter().any(|it| it.starts_with("https")));
        Etcd::new(self.etcd.clone(), prefix.trim_end_matches('/').into(), keys)
    }

    fn check(&self, target: &Target) -> Result<()> {
        if matches!(target.address, Address::Tls(_)) && self.keys.is_none() {
            return Err(Diagnostic::new(format!("`{target}` needs keys")).help(
                "run `detent keys FOLDER --network FILE`, and put `keys = \"FOLDER\"` under `[controller]`",
            ));
        }
        if target.is_exposed() && !self.insecure {
            return Err(Diagnostic::new(format!("`{target}` is beyond loopback, and has no TLS"))
                .help("use `ssl:`, or put `insecure = true` under `[controller]`"));
        }
        Ok(())
    }

    /// Removes the sockets that a controller of this network file left when it was killed.
    pub fn sweep(file: &Path) {
        let Ok(ctl) = Self::socket(file, "ctl") else { return };
        for ctl in numbered_sockets(&ctl).chain([ctl.clone()]) {
            if fs::File::open(ctl.with_extension("lock")).is_ok_and(|lock| lock.try_lock().is_ok())
            {
                for ending in ["sock", "ctl", "lock"] {
                    let _ = fs::remove_file(ctl.with_extension(ending));
                }
            }
        }
    }

    /// What tells this network's state file from another's.
    pub(super) fn name(&self) -> String {
        self.file.file_stem().unwrap_or_default().to_string_lossy().into()
    }

    /// The parameters with which `graphs/openflow.click` dials the controller, as this switch.
    pub(crate) fn definitions(&self, switch: &str) -> [(String, String); 4] {
        let quoted = |text: &str| engine::lang::words::quote(text.as_bytes());
        let keys = self.keys.as_ref().filter(|_| matches!(self.target.address, Address::Tls(_)));
        [
            ("OPENFLOW", self.target.to_string()),
            ("KEYS", quoted(&keys.map(|folder| folder.to_string_lossy()).unwrap_or_default())),
            ("INSECURE", self.insecure.to_string()),
            ("NAME", quoted(switch)),
        ]
        .map(|(name, value)| (name.to_owned(), value))
    }

    /// The security of the switch with this name, or else of the controller.
    pub(super) fn security(&self, switch: Option<&str>) -> Result<Security> {
        let has_tls = self.targets().any(|target| matches!(target.address, Address::Tls(_)));
        let folder = self.keys.as_ref().filter(|_| has_tls || self.has_keys_for_unix);
        let keys = folder.map(|folder| match switch {
            Some(name) => Keys::load_named(folder, name),
            None => Keys::load(folder, Side::Controller),
        });
        let cover = |keys: Keys| if self.has_keys_for_unix { keys.covering_unix() } else { keys };
        Ok(Security { keys: keys.transpose()?.map(cover), insecure: self.insecure })
    }
}
