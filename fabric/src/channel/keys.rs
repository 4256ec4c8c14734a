//! The folder of keys and certificates: making it, adding to it, and rotating it.
//!
//! `ca.pem` lists the authorities that are trusted, the newest last, and `ca.key` is the newest's key.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use text::{Diagnostic, Source};

use super::Side;
use super::certificates::{Authority, Trust, certificates, to_pem};

pub(super) const AUTHORITY: &str = "ca.pem";
const AUTHORITY_KEY: &str = "ca.key";

type Result<T> = std::result::Result<T, Diagnostic>;
/// Each file's name and text.
type Files = Vec<(String, String)>;

impl Side {
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Switch => "switch",
            Self::Controller => "controller",
        }
    }

    /// The name in this side's certificate.
    pub(super) fn certified_name(self) -> &'static str {
        match self {
            Self::Switch => "switch.detent.invalid",
            Self::Controller => "controller.detent.invalid",
        }
    }
}

/// What the files of one switch of a network are called, before `.pem` and `.key`.
pub(super) fn named_stem(switch: &str) -> String {
    format!("switch-{switch}")
}

/// The name in that switch's certificate. Its own may be neither ASCII nor free of case.
pub(super) fn certified_switch(switch: &str) -> String {
    format!("{}.{}", control::Digest::of(switch.as_bytes()), Side::Switch.certified_name())
}

/// What a certificate's files are called, and the names in it.
struct Holder(String, Vec<String>);

impl Holder {
    fn of_side(side: Side) -> Self {
        Self(side.word().into(), vec![side.certified_name().into()])
    }

    fn of_switch(name: &str) -> Self {
        Self(named_stem(name), vec![Side::Switch.certified_name().into(), certified_switch(name)])
    }

    fn all(switches: &[&str]) -> Vec<Self> {
        let sides = [Side::Controller, Side::Switch].map(Self::of_side);
        sides.into_iter().chain(switches.iter().map(|name| Self::of_switch(name))).collect()
    }
}

fn create(path: &Path, text: &str, is_secret: bool) -> io::Result<()> {
    let mode = if is_secret { 0o600 } else { 0o644 };
    let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    written.inspect_err(|_| drop(fs::remove_file(path)))
}

/// A folder of keys, and how long the certificates that are made for it last.
pub struct KeyFolder<'a> {
    /// The folder.
    pub path: &'a Path,
    /// From now until they expire.
    pub lifetime: Duration,
}

impl<'a> KeyFolder<'a> {
    /// How long certificates last, unless the user says.
    pub const USUAL_DAYS: u64 = 730;

    /// For certificates of the usual lifetime.
    pub fn new(path: &'a Path) -> Self {
        Self { path, lifetime: Duration::from_secs(Self::USUAL_DAYS * 86_400) }
    }

    fn read(&self, name: &str) -> Result<Source> {
        Source::read(self.path.join(name))
            .map_err(|error| error.help("`detent keys FOLDER` makes the keys and certificates"))
    }

    /// Whether it has been made.
    pub fn exists(&self) -> bool {
        self.path.join(AUTHORITY).exists()
    }

    /// Whether it has the key of the controller, and of each of these switches.
    pub fn serves(&self, switches: &[&str]) -> bool {
        let stems = switches.iter().map(|name| named_stem(name));
        let mut stems = stems.chain([Side::Controller.word().into()]);
        stems.all(|stem| self.path.join(format!("{stem}.key")).exists())
    }

    /// Whether a certificate here is in date, and of one of these authorities.
    fn counts(&self, stem: &str, trust: &Trust) -> bool {
        let chain = self.read(&format!("{stem}.pem")).and_then(|it| certificates(&it));
        chain.is_ok_and(|chain| trust.check(&chain).is_ok())
    }

    /// Those of these switches that have no certificate here, or one that has expired or been retired.
    pub fn lacking<'n>(&self, switches: &[&'n str]) -> Vec<&'n str> {
        let trust = self.read(AUTHORITY).and_then(|it| Trust::new(certificates(&it)?));
        let has_one = |name| trust.as_ref().is_ok_and(|it| self.counts(&named_stem(name), it));
        switches.iter().copied().filter(|name| !has_one(name)).collect()
    }

    /// The switches that have a certificate here, even if it no longer counts.
    pub fn switches(&self) -> Vec<String> {
        let entries = fs::read_dir(self.path).into_iter().flatten().flatten();
        let name = |file: &str| Some(file.strip_prefix("switch-")?.strip_suffix(".pem")?.into());
        let mut names = Vec::from_iter(entries.filter_map(|it| name(it.file_name().to_str()?)));
        names.sort();
        names
    }

    fn signed(&self, authority: &Authority, holders: Vec<Holder>) -> Result<Files> {
        let mut files = Vec::new();
        for Holder(stem, names) in holders {
            let (certificate, key) = authority.issue(&stem, names, self.lifetime)?;
            files.extend([(format!("{stem}.pem"), certificate), (format!("{stem}.key"), key)]);
        }
        Ok(files)
    }

    /// The files of a new authority, which is trusted beside those of `earlier`, and of its holders.
    fn under_new_authority(&self, earlier: &str, holders: Vec<Holder>) -> Result<Files> {
        let (authority, certificate) = Authority::generate()?;
        let trusted = format!("{}\n{certificate}", earlier.trim()).trim_start().into();
        let mut files = vec![(AUTHORITY.into(), trusted), (AUTHORITY_KEY.into(), authority.key())];
        files.extend(self.signed(&authority, holders)?);
        Ok(files)
    }

    /// Writes all of the files or none, and replaces nothing.
    fn add(&self, files: Files) -> Result<Vec<PathBuf>> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(self.path);
        made.map_err(|error| format!("cannot make the folder {}: {error}", self.path.display()))?;
        let mut made = Vec::new();
        for (name, text) in files {
            let path = self.path.join(&name);
            let Err(error) = create(&path, &text, name.ends_with(".key")) else {
                made.push(path);
                continue;
            };
            made.into_iter().for_each(|path| drop(fs::remove_file(path)));
            let path = path.display();
            return Err(match error.kind() {
                io::ErrorKind::AlreadyExists => {
                    Diagnostic::new(format!("{path} exists, and keys are never replaced unasked"))
                        .help("name a new folder, or renew this one with `--rotate`")
                }
                _ => format!("cannot write {path}: {error}").into(),
            });
        }
        Ok(made)
    }

    /// Writes all of the files aside, and then puts them in place in their order.
    fn replace(&self, files: Files) -> Result<Vec<PathBuf>> {
        let draft = |name: &str| self.path.join(format!(".{name}.new"));
        let discard = || files.iter().for_each(|(name, _)| drop(fs::remove_file(draft(name))));
        let path = |name: &str| self.path.join(name);
        discard();
        let written = (files.iter())
            .try_for_each(|(name, text)| create(&draft(name), text, name.ends_with(".key")))
            .and_then(|()| files.iter().try_for_each(|it| fs::rename(draft(&it.0), path(&it.0))));
        discard();
        written.map_err(|error| format!("cannot write in {}: {error}", self.path.display()))?;
        Ok(files.iter().map(|(name, _)| path(name)).collect())
    }

    /// Makes an authority, and a key and certificate for each side and each of these switches.
    /// Returns the paths. It writes all of them or none, and replaces nothing.
    pub fn make(&self, switches: &[&str]) -> Result<Vec<PathBuf>> {
        self.add(self.under_new_authority("", Holder::all(switches))?)
    }

    /// Makes the keys of a lab's etcd, which listens on loopback, and of its clients.
    pub(crate) fn make_for_etcd(&self) -> Result<Vec<PathBuf>> {
        let holder = |stem: &str| Holder(stem.into(), vec!["127.0.0.1".into()]);
        self.add(self.under_new_authority("", ["server", "client"].map(holder).into())?)
    }

    /// Makes the keys of switches that are [lacking](Self::lacking). A folder without `ca.key` gets a further authority.
    pub fn issue(&self, switches: &[&str]) -> Result<Vec<PathBuf>> {
        let holders = switches.iter().map(|name| Holder::of_switch(name)).collect();
        let trusted = self.read(AUTHORITY)?;
        let trust = Trust::new(certificates(&trusted)?)?;
        if !self.path.join(AUTHORITY_KEY).exists() {
            return self.replace(self.under_new_authority(trusted.text(), holders)?);
        }
        let key = self.read(AUTHORITY_KEY)?;
        let authority = Authority::read(&key)?;
        let (sample, _) = authority.issue("sample", Vec::new(), self.lifetime)?;
        if trust.check(&certificates(&Source::new("", sample))?).is_err() {
            let error = format!("{} is the key of no authority in {}", key.name(), trusted.name());
            return Err(Diagnostic::new(error).help("renew the folder with `--rotate`"));
        }
        self.replace(self.signed(&authority, holders)?)
    }

    /// Replaces the keys of both sides and of these switches, under a new authority. The earlier
    /// ones are trusted until they are [retired](Self::retire).
    pub fn rotate(&self, switches: &[&str]) -> Result<Vec<PathBuf>> {
        let trusted = self.read(AUTHORITY)?;
        certificates(&trusted)?;
        self.replace(self.under_new_authority(trusted.text(), Holder::all(switches))?)
    }

    /// Trusts only the newest authority. Returns the path of `ca.pem`, and the switches whose
    /// certificates here no longer count.
    pub fn retire(&self) -> Result<(Vec<PathBuf>, Vec<String>)> {
        let mut all = certificates(&self.read(AUTHORITY)?)?;
        let newest = all.split_off(all.len() - 1);
        let (text, trust) = (to_pem(&newest[0]), Trust::new(newest)?);
        let counts = |stem: &str| self.counts(stem, &trust);
        if !counts(Side::Controller.word()) {
            return Err(Diagnostic::new(
                "the controller has no certificate of the newest authority",
            )
            .note("nothing was changed")
            .help("first renew the folder with `--rotate`"));
        }
        let void = self.switches().into_iter().filter(|name| !counts(&named_stem(name))).collect();
        Ok((self.replace(vec![(AUTHORITY.into(), text)])?, void))
    }
}

/// [Makes](KeyFolder::make) an authority, and a key and certificate for each side.
pub fn make_keys(folder: &Path) -> Result<Vec<PathBuf>> {
    make_network_keys(folder, &[])
}

/// As [`make_keys`], and a key and certificate in the name of each of these switches.
pub fn make_network_keys(folder: &Path, switches: &[&str]) -> Result<Vec<PathBuf>> {
    KeyFolder::new(folder).make(switches)
}
