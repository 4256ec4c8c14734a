//! Prints a diagnostic, in bounded space and without letting the input drive the terminal.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{Level, Renderer, Snippet};

use crate::{Diagnostic, Severity, Span};

/// Characters of a long source line shown before the span, within it, and after it.
const WINDOW: usize = 120;
/// Characters kept at each end of a message that quotes an enormous token.
const MESSAGE_END: usize = 600;

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = &*self.0;
        let level = match details.severity {
            Severity::Error => Level::Error,
            Severity::Warning => Level::Warning,
        };
        let title = prose(&details.message);
        let excerpt = details.span.as_ref().map(Excerpt::new);
        let notes = details.notes.iter().map(|note| (Level::Note, prose(note)));
        let fixes = details.fixes.iter().map(|fix| (Level::Help, prose(fix)));
        let footers: Vec<_> = notes.chain(fixes).collect();

        let snippet = excerpt.as_ref().map(|excerpt| {
            Snippet::source(&excerpt.text)
                .origin(&excerpt.file)
                .line_start(excerpt.line)
                .annotation(level.span(excerpt.marked.clone()))
        });
        let message = level
            .title(&title)
            .snippets(snippet)
            .footers(footers.iter().map(|(level, text)| level.title(text)));
        // The excerpt is already trimmed, on character boundaries.
        let mut rendered = Renderer::plain().term_width(WINDOW * 16).render(message).to_string();
        if let (Some(excerpt), Some(span)) = (&excerpt, &details.span) {
            // The renderer counts columns in the excerpt, not in the file.
            let shown = excerpt.text[..excerpt.marked.start].chars().count() + 1;
            let place = |column| format!("--> {}:{}:{column}", excerpt.file, excerpt.line);
            rendered = rendered.replacen(&place(shown), &place(span.column()), 1);
        }
        f.write_str(rendered.trim_end())
    }
}

/// The part of a span's first line that is worth showing.
struct Excerpt {
    file: String,
    line: usize,
    text: String,
    marked: Range<usize>,
}

impl Excerpt {
    fn new(span: &Span) -> Self {
        let line = span.source().line_span(span.source().physical_line(span.range().start));
        let (before, rest) = line.text().split_at(span.range().start - line.range().start);
        let (within, after) = rest.split_at(span.range().len().min(rest.len()));

        let mut text = tail(before, WINDOW);
        let start = text.len();
        text += &head(within, WINDOW);
        let end = text.len();
        text += &head(after, WINDOW);
        // A mark needs a character to stand under, even at the end of a line.
        text.push(' ');
        let first = text[start..].chars().next().map_or(0, char::len_utf8);
        let file = span.source().name().chars().map(harmless).collect();
        Self { file, line: span.line(), text, marked: start..end.max(start + first) }
    }
}

fn head(text: &str, limit: usize) -> String {
    let more = if text.chars().nth(limit).is_some() { "..." } else { "" };
    text.chars().take(limit).map(harmless).chain(more.chars()).collect()
}

fn tail(text: &str, limit: usize) -> String {
    let skipped = text.chars().count().saturating_sub(limit);
    let more = if skipped > 0 { "..." } else { "" };
    more.chars().chain(text.chars().skip(skipped).map(harmless)).collect()
}

fn prose(text: &str) -> String {
    let shorten = |line: &str| match line.chars().nth(2 * MESSAGE_END) {
        Some(_) => head(line, MESSAGE_END) + &tail(line, MESSAGE_END)["...".len()..],
        None => line.chars().map(harmless).collect(),
    };
    text.lines().take(100).map(shorten).collect::<Vec<_>>().join("\n")
}

/// Replaces what would move the cursor, reorder the line or stay invisible.
fn harmless(c: char) -> char {
    match c {
        '\t' => ' ',
        '\u{200b}'..='\u{200f}'
        | '\u{2028}'..='\u{202e}'
        | '\u{2060}'..='\u{2069}'
        | '\u{feff}' => char::REPLACEMENT_CHARACTER,
        _ if c.is_control() => char::REPLACEMENT_CHARACTER,
        _ => c,
    }
}
