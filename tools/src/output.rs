//! Results go to standard output, and diagnostics to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

use engine::{Console, Diagnostic, Result};
use serde_json::{Value, json};
use text::Severity;

/// The diagnostics so far, while a command owes a JSON document and has printed none.
static OWED: Mutex<Option<Vec<Value>>> = Mutex::new(None);

fn owed() -> MutexGuard<'static, Option<Vec<Value>>> {
    OWED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has a failure reported in JSON too, unless it comes after a result.
pub fn expect_json() {
    *owed() = Some(Vec::new());
}

/// Prints text as it is. A reader that has had enough, such as `head`, is no error.
pub fn print(text: impl Display) -> Result<()> {
    owed().take();
    let mut out = std::io::BufWriter::new(std::io::stdout().lock());
    match write!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(format!("cannot write the result: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Prints a report as JSON.
pub fn print_json(report: &impl serde::Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(report)
        .map_err(|error| format!("cannot write JSON: {error}"))?;
    print(format_args!("{json}\n"))
}

/// A handler's value as Click prints it: under its name, if it is one of several.
pub fn handler_value(title: Option<&str>, value: &str) -> String {
    let end = if value.is_empty() || value.ends_with('\n') { "" } else { "\n" };
    title.map_or_else(|| format!("{value}{end}"), |title| format!("{title}:\n{value}{end}\n"))
}

/// Prints a line of a command's progress, for whoever waits for its result.
pub fn log(line: std::fmt::Arguments) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Prints an error or a warning. Beside a log in JSON, a warning is a record of it.
pub fn diagnose(diagnostic: &Diagnostic) {
    owed().iter_mut().for_each(|all| all.push(to_json(diagnostic)));
    if diagnostic.severity() == Severity::Warning && crate::log::is_json() {
        return Console::default().report(diagnostic);
    }
    let _ = writeln!(std::io::stderr(), "{diagnostic}");
}

/// A diagnostic, as reports give it.
pub fn to_json(diagnostic: &Diagnostic) -> Value {
    let span = diagnostic.span();
    json!({
        "severity": if diagnostic.severity() == Severity::Error { "error" } else { "warning" },
        "message": diagnostic.message(),
        "file": span.map(|span| span.source().name()),
        "line": span.map(|span| span.line()),
        "column": span.map(|span| span.column()),
        "notes": diagnostic.notes(),
        "help": diagnostic.fixes(),
    })
}

/// Prints the JSON that is still owed, for a command that ends with this error.
fn settle_json(error: &Diagnostic) {
    let Some(mut diagnostics) = owed().take() else { return };
    diagnostics.push(to_json(error));
    let _ = print_json(&json!({ "error": error.message(), "diagnostics": diagnostics }));
}

/// Reports the error that ends a command.
pub fn fail(error: &Diagnostic) {
    settle_json(error);
    diagnose(error);
}

/// Exits as clap does, with status 2 unless it is to show help.
pub fn exit_with(usage: &clap::Error) -> ! {
    if usage.use_stderr() {
        let text = usage.render().to_string();
        let message = text.split("\n\n").next().unwrap_or_default();
        settle_json(&message.trim().trim_start_matches("error: ").into());
    }
    usage.exit()
}

/// Exits for bad usage.
pub fn misuse(message: &str) -> ! {
    exit_with(&clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{message}\n")))
}
