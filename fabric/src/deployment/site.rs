//! Where a network's controller is: the `[controller]` table, with its defaults.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use control::reactive::Mode;
use control::{Digest, Network};
use engine::{Diagnostic, Result};
use text::Source;

use crate::channel::{Address, Keys, Security, Side, Target};

/// Where OpenFlow switches look for a controller.
const REACTIVE_ADDRESS: &str = "tcp:127.0.0.1:6653";

/// The places of one network's controller.
#[derive(Debug, Clone)]
pub struct Site {
    /// The network file.
    pub file: PathBuf,
    /// Where switches connect.
    pub target: Target,
    /// The socket of `detent ctl`.
    pub ctl: PathBuf,
    /// The state file.
    pub state: PathBuf,
    keys: Option<PathBuf>,
    insecure: bool,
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
        let settings = &network.settings.controller;
        let beside = |path: &Path| file.parent().unwrap_or(Path::new("")).join(path);
        let mut site = Self {
            file: file.into(),
            target: Target { address: Address::Unix(Self::socket(file, "sock")?), listens: false },
            ctl: Self::socket(file, "ctl")?,
            state: settings
                .state
                .as_ref()
                .map_or(file.with_extension("state"), |it| beside(it.as_ref())),
            keys: settings.keys.as_ref().map(|folder| beside(folder.as_ref())),
            insecure: settings.insecure,
        };
        if let Some(target) = address {
            site.target.address = target.address.clone();
            site.check()?;
        } else if let Some(text) = &settings.address {
            let located = |error: Diagnostic| match Source::read(file) {
                Ok(source) => error.at(source.span(text.span())),
                Err(_) => error,
            };
            site.target.address = match text.get_ref().parse::<Target>().map_err(located)?.address {
                Address::Unix(path) => Address::Unix(beside(&path)),
                other => other,
            };
            site.check().map_err(located)?;
        } else if settings.mode == Mode::Reactive {
            site.target = REACTIVE_ADDRESS.parse()?;
        }
        Ok(site)
    }

    fn check(&self) -> Result<()> {
        let target = &self.target;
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
        let Ok(lock) = Self::socket(file, "lock") else { return };
        if fs::File::open(&lock).is_ok_and(|lock| lock.try_lock().is_ok()) {
            for ending in ["sock", "ctl", "lock"] {
                let _ = fs::remove_file(lock.with_extension(ending));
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
        let folder = self.keys.as_ref().filter(|_| matches!(self.target.address, Address::Tls(_)));
        let keys = folder.map(|folder| match switch {
            Some(name) => Keys::load_named(folder, name),
            None => Keys::load(folder, Side::Controller),
        });
        Ok(Security { keys: keys.transpose()?, insecure: self.insecure })
    }
}
