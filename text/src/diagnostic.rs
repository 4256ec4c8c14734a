//! The error type for bad input.

use std::fmt;

use crate::Span;

/// Whether a [`Diagnostic`] stops the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// The input is refused.
    Error,
    /// The input is used, but may not do what its author meant.
    Warning,
}

/// What is wrong, where, and a likely fix.
///
/// It displays as `error: MESSAGE`, then `file:line`, the source line, notes and fixes.
#[derive(Clone)]
pub struct Diagnostic(pub(crate) Box<Details>);

#[derive(Clone)]
pub(crate) struct Details {
    pub severity: Severity,
    pub message: String,
    pub span: Option<Span>,
    pub notes: Vec<String>,
    pub fixes: Vec<String>,
}

impl Diagnostic {
    /// An error with no location yet.
    pub fn new(message: impl Into<String>) -> Self {
        let (severity, message) = (Severity::Error, message.into());
        Self(Box::new(Details { severity, message, span: None, notes: vec![], fixes: vec![] }))
    }

    /// A warning with no location yet.
    pub fn warning(message: impl Into<String>) -> Self {
        Self::new(message).into_warning()
    }

    /// The same report, as a warning.
    #[must_use]
    pub fn into_warning(mut self) -> Self {
        self.0.severity = Severity::Warning;
        self
    }

    /// Sets the location unless there is one: the innermost caller knows best.
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        self.0.span.get_or_insert(span);
        self
    }

    /// Adds a likely fix.
    #[must_use]
    pub fn help(mut self, fix: impl Into<String>) -> Self {
        self.0.fixes.push(fix.into());
        self
    }

    /// Adds "did you mean" if one of `candidates` is close to `word`.
    #[must_use]
    pub fn suggest<'a>(self, word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        match crate::nearest(word, candidates) {
            Some(name) => self.help(format!("did you mean `{name}`?")),
            None => self,
        }
    }

    /// Adds a fact that explains the message.
    #[must_use]
    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.0.notes.push(note.into());
        self
    }

    /// Puts `context: ` before the message.
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// What is wrong, without the location.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where it is wrong.
    pub fn span(&self) -> Option<&Span> {
        self.0.span.as_ref()
    }

    /// The facts that explain it.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// The likely fixes.
    pub fn fixes(&self) -> &[String] {
        &self.0.fixes
    }

    /// Error or warning.
    pub fn severity(&self) -> Severity {
        self.0.severity
    }
}

/// As `Display`, so that a failed `unwrap` in a test shows the source line.
impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Diagnostic {}

impl From<String> for Diagnostic {
    fn from(message: String) -> Self {
        Self::new(message)
    }
}

impl From<&str> for Diagnostic {
    fn from(message: &str) -> Self {
        Self::new(message)
    }
}
