//! An event as text: `TIME LEVEL target{field=value}: message`.
//!
//! The message comes last, so that a search may anchor it at the end of the line.

use std::fmt::{self, Write};

use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

pub struct Text;

#[derive(Default)]
struct Parts {
    fields: Vec<String>,
    message: String,
}

impl Visit for Parts {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let value = format!("{value:?}");
        let needs_quotes = |letter: char| letter.is_whitespace() || "\"{}".contains(letter);
        match field.name() {
            "message" => self.message = value,
            name if value.contains(needs_quotes) => self.fields.push(format!("{name}={value:?}")),
            name => self.fields.push(format!("{name}={value}")),
        }
    }
}

impl<S, N> FormatEvent<S, N> for Text
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<S, N>, mut out: Writer, event: &Event) -> fmt::Result {
        let (mut parts, mut text) = (Parts::default(), String::new());
        event.record(&mut parts);
        if !parts.fields.is_empty() {
            write!(text, "{{{}}}", parts.fields.join(" "))?;
        }
        if !parts.message.is_empty() {
            write!(text, ": {}", parts.message)?;
        }
        SystemTime.format_time(&mut out)?;
        write!(out, " {:>5} {}", event.metadata().level(), event.metadata().target())?;
        // A peer's words may be in it. They neither steer a terminal nor pass for another record.
        for letter in text.chars() {
            match letter {
                '\n' => out.write_str("\n  "),
                _ if letter.is_control() => write!(out, "{}", letter.escape_default()),
                _ => out.write_char(letter),
            }?;
        }
        writeln!(out)
    }
}
