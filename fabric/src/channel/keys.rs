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
    fn word(self) -> &'static str {
        match self {
            Self::Switch => "switch",
            Self::Controller => "controller",
        }
    }

    pub(super) fn certificate_file(self) -> String {
        format!("{}.pem", self.word())
    }

    pub(super) fn key_file(self) -> String {
        format!("{}.key", self.word())
    }

    /// The name in this side's certificate.
    pub(super) fn certified_name(self) -> &'static str {
        match self {
            Self::Switch => "switch.detent.invalid",
            Self::Controller => "controller.detent.invalid",
        }
    }
}

/// Each file's name and text. The authority's key signs twice and is forgotten, so that nobody can
/// steal it.
fn generate() -> Result<Vec<(String, String)>, rcgen::Error> {
    let mut authority = CertificateParams::default();
    authority.distinguished_name.push(DnType::CommonName, "Detent authority");
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let key = KeyPair::generate()?;
    let mut files = vec![(AUTHORITY.to_owned(), authority.self_signed(&key)?.pem())];
    let issuer = Issuer::new(authority, key);
    for side in [Side::Controller, Side::Switch] {
        let mut holder = CertificateParams::new([side.certified_name().to_owned()])?;
        holder.distinguished_name.push(DnType::CommonName, format!("Detent {}", side.word()));
        holder.use_authority_key_identifier_extension = true;
        // Either side may be the one that listens.
        holder.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let key = KeyPair::generate()?;
        files.push((side.certificate_file(), holder.signed_by(&key, &issuer)?.pem()));
        files.push((side.key_file(), key.serialize_pem()));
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
    let files = generate().map_err(|error| format!("cannot make keys: {error}"))?;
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
