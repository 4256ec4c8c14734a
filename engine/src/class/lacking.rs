//! The classes of other routers that a registry lacks.

use text::Diagnostic;

/// Classes that graphs written for another router may name.
#[derive(Debug, Clone, Copy)]
pub struct Lacking {
    /// The router that has them.
    pub origin: &'static str,
    /// Their names, with blanks between.
    pub classes: &'static str,
    /// The class of the registry that comes closest, if any does.
    pub nearest: Option<&'static str>,
    /// What else a user should know; may be empty.
    pub note: &'static str,
}

impl Lacking {
    pub(super) fn error(&self, class: &str) -> Option<Diagnostic> {
        self.classes.split_whitespace().find(|&name| name == class)?;
        let mut error =
            Diagnostic::new(format!("Detent lacks {}'s element class `{class}`", self.origin));
        if !self.note.is_empty() {
            error = error.note(self.note);
        }
        Some(match self.nearest {
            Some(name) => {
                error.help(format!("the nearest is `{name}`, which `detent doc {name}` describes"))
            }
            None => error.help("no class comes near it; the tutorial shows how to write one"),
        })
    }
}
