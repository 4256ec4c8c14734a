//! The folder of keys and certificates.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use text::Diagnostic;

use super::Side;

pub(super) const AUTHORITY: &str = "ca.pem";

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

/// Each file's name and text. The authority's key signs and is forgotten, so that nobody can
/// steal it.
fn generate(switches: &[&str]) -> Result<Vec<(String, String)>, rcgen::Error> {
    let mut authority = CertificateParams::default();
    authority.distinguished_name.push(DnType::CommonName, "Detent authority");
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let key = KeyPair::generate()?;
    let mut files = vec![(AUTHORITY.to_owned(), authority.self_signed(&key)?.pem())];
    let issuer = Issuer::new(authority, key);
    let sides = [Side::Controller, Side::Switch].map(|side| (side, side.word().to_owned(), None));
    let named =
        switches.iter().map(|name| (Side::Switch, named_stem(name), Some(certified_switch(name))));
    for (side, stem, own_name) in sides.into_iter().chain(named) {
        let names = Vec::from_iter([side.certified_name().to_owned()].into_iter().chain(own_name));
        let mut holder = CertificateParams::new(names)?;
        holder.distinguished_name.push(DnType::CommonName, format!("Detent {stem}"));
        holder.use_authority_key_identifier_extension = true;
        // Either side may be the one that listens.
        holder.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let key = KeyPair::generate()?;
        files.push((format!("{stem}.pem"), holder.signed_by(&key, &issuer)?.pem()));
        files.push((format!("{stem}.key"), key.serialize_pem()));
    }
    Ok(files)
}

fn create(path: &Path, text: &str, made: &mut Vec<PathBuf>) -> io::Result<()> {
    let mode = if path.extension().is_some_and(|ending| ending == "key") { 0o600 } else { 0o644 };
    let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path)?;
    made.push(path.to_owned());
    file.write_all(text.as_bytes())?;
    file.sync_all()
}

/// Makes an authority's certificate, and a key and certificate for each side, and returns their
/// paths. It writes all of them or none, and replaces nothing.
pub fn make_keys(folder: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    make_network_keys(folder, &[])
}

/// As [`make_keys`], and a key and certificate in the name of each of these switches.
pub fn make_network_keys(folder: &Path, switches: &[&str]) -> Result<Vec<PathBuf>, Diagnostic> {
    let files = generate(switches).map_err(|error| format!("cannot make keys: {error}"))?;
    let made = DirBuilder::new().recursive(true).mode(0o700).create(folder);
    made.map_err(|error| format!("cannot make the folder {}: {error}", folder.display()))?;
    let mut made = Vec::new();
    for (name, text) in files {
        let path = folder.join(name);
        let Err(error) = create(&path, &text, &mut made) else { continue };
        for path in made {
            let _ = fs::remove_file(path);
        }
        return Err(match error.kind() {
            io::ErrorKind::AlreadyExists => {
                Diagnostic::new(format!("{} exists, and keys are never replaced", path.display()))
                    .help("name a new folder")
            }
            _ => format!("cannot write {}: {error}", path.display()).into(),
        });
    }
    Ok(made)
}
