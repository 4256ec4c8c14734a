//! Text, bytes and file names.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use text::Diagnostic;

use super::{FromArg, Scope, expected};
use crate::lang::words::unquote;

/// A string with its quotes removed, which need not be text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bytes(pub Vec<u8>);

/// An argument as written, for elements with a syntax of their own.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Raw(pub String);

impl FromArg for Bytes {
    const TYPE: &'static str = "string";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        Ok(Self(unquote(text)))
    }
}

impl FromArg for Raw {
    const TYPE: &'static str = "text";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        Ok(Self(text.to_owned()))
    }
}

impl FromArg for String {
    const TYPE: &'static str = "string";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        Self::from_utf8(unquote(text))
            .map_err(|_| expected("UTF-8 text", text, "remove the escapes that give raw bytes"))
    }
}

/// A leading `~/` is the home folder.
impl FromArg for PathBuf {
    const TYPE: &'static str = "file name";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        let path = Self::from(OsString::from_vec(unquote(text)));
        if path.as_os_str().is_empty() {
            return Err(expected("a file name", text, "name a file"));
        }
        Ok(match (path.strip_prefix("~"), std::env::home_dir()) {
            (Ok(inside), Some(home)) => home.join(inside),
            _ => path,
        })
    }
}
