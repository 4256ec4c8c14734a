//! Results go to standard output, and diagnostics to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use engine::{Console, Diagnostic, Result};
use text::Severity;

/// Prints text as it is. A reader that has had enough, such as `head`, is no error.
pub fn print(text: impl Display) -> Result<()> {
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

/// Prints a line of a command's progress, for whoever waits for its result.
pub fn log(line: std::fmt::Arguments) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Prints an error or a warning. Beside a log in JSON, a warning is a record of it.
pub fn diagnose(diagnostic: &Diagnostic) {
    if diagnostic.severity() == Severity::Warning && crate::log::is_json() {
        return Console::default().report(diagnostic);
    }
    let _ = writeln!(std::io::stderr(), "{diagnostic}");
}
