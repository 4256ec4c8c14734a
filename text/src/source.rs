//! A decoded file, and places in it.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use crate::Diagnostic;
use crate::decode::{SAMPLE_BYTES, binary_kind, decode, guessed, normalize};

/// The largest file that [`Source::read`] accepts: 2 GiB.
pub const MAX_FILE_BYTES: u64 = 2 << 30;
/// The most lines that it accepts, since locating an error takes eight bytes for each.
pub const MAX_LINES: usize = 1 << 26;

/// A named text whose lines all end in a line feed. Clones share the text.
#[derive(Clone)]
pub struct Source(Arc<View>);

struct View {
    name: String,
    /// What a line directive adds to line numbers.
    line_shift: isize,
    contents: Arc<Contents>,
}

struct Contents {
    text: String,
    guessed: Vec<char>,
    /// Built on demand: a file without errors never needs it.
    line_starts: OnceLock<Vec<usize>>,
}

impl Source {
    /// Wraps text that is already decoded. Line ends are normalized as in [`Source::read`].
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self::with_guesses(name.into(), text.into(), Vec::new())
    }

    fn with_guesses(name: String, text: String, guessed: Vec<char>) -> Self {
        let contents = Contents { text: normalize(text), guessed, line_starts: OnceLock::new() };
        Self(Arc::new(View { name, line_shift: 0, contents: Arc::new(contents) }))
    }

    /// Whether a character may stand for bytes that are no Unicode. That matters where text becomes bytes again.
    pub fn is_guess(&self, character: char) -> bool {
        character == char::REPLACEMENT_CHARACTER || self.0.contents.guessed.contains(&character)
    }

    /// The same text, whose spans report the line that holds byte `offset` as line `line` of
    /// `name`. This is what a preprocessor's line directive asks for.
    pub fn renumbered(&self, name: impl Into<String>, offset: usize, line: u32) -> Self {
        let line_shift = line as isize - self.physical_line(offset) as isize;
        Self(Arc::new(View { name: name.into(), line_shift, contents: self.0.contents.clone() }))
    }

    /// The text without a terminal's colour codes, which `ip -color` and logs of sessions leave in it.
    pub fn without_colours(&self) -> Self {
        if !self.text().contains('\x1b') {
            return self.clone();
        }
        let mut pieces = self.text().split("\x1b[");
        let mut text = String::from(pieces.next().unwrap_or_default());
        for piece in pieces {
            let end = piece.trim_start_matches(|sign: char| sign.is_ascii_digit() || sign == ';');
            match end.strip_prefix('m') {
                Some(rest) => text += rest,
                None => text.extend(["\x1b[", piece]),
            }
        }
        Self::new(self.name(), text)
    }

    /// Decodes UTF-8, UTF-16 or UTF-32, and refuses binary data. Other bytes are Windows-1252.
    pub fn from_bytes(
        name: impl Into<String>,
        bytes: impl Into<Vec<u8>>,
    ) -> Result<Self, Diagnostic> {
        let (name, bytes) = (name.into(), bytes.into());
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(too_large(&name));
        }
        let (kind, guessed) = (binary_kind(&bytes), guessed(&bytes));
        let text = decode(bytes).ok_or_else(|| not_text(&name, kind))?;
        Ok(Self::with_guesses(name, text, guessed))
    }

    /// Reads and decodes a file of at most [`MAX_FILE_BYTES`].
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Diagnostic> {
        let name = path.as_ref().display().to_string();
        let file = File::open(path).map_err(|error| unreadable(&name, &error))?;
        if file.metadata().is_ok_and(|metadata| metadata.len() > MAX_FILE_BYTES) {
            return Err(too_large(&name));
        }
        Self::from_reader(name, file)
    }

    /// Reads and decodes a stream, such as standard input.
    pub fn from_reader(name: impl Into<String>, reader: impl Read) -> Result<Self, Diagnostic> {
        let name = name.into();
        let mut reader = reader.take(MAX_FILE_BYTES + 1);
        let mut bytes = Vec::new();
        let failed = |error| unreadable(&name, &error);
        // Judge the start first, so that a large capture given by mistake is refused at once.
        reader.by_ref().take(SAMPLE_BYTES as u64).read_to_end(&mut bytes).map_err(failed)?;
        if bytes.len() == SAMPLE_BYTES {
            decode(bytes.clone()).ok_or_else(|| not_text(&name, binary_kind(&bytes)))?;
            // A stream that never ends is refused as soon as it is known to be too long.
            let (mut counted, mut ends) = (0, [0; 2]);
            while reader.by_ref().take(MAX_LINES as u64).read_to_end(&mut bytes).map_err(failed)?
                > 0
            {
                if bytes.len() > MAX_LINES {
                    for (count, end) in ends.iter_mut().zip([b'\n', b'\r']) {
                        *count += bytes[counted..].iter().filter(|&&byte| byte == end).count();
                    }
                    counted = bytes.len();
                }
                if ends.iter().any(|&count| count > MAX_LINES) {
                    return Err(
                        format!("{name} has more than the limit of {MAX_LINES} lines").into()
                    );
                }
            }
        }
        Self::from_bytes(name, bytes)
    }

    /// The name that diagnostics show: usually the path.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The whole text.
    pub fn text(&self) -> &str {
        &self.0.contents.text
    }

    /// The span of a byte range, clipped to the text and widened to whole characters.
    pub fn span(&self, range: Range<usize>) -> Span {
        let text = self.text();
        let mut start = range.start.min(text.len());
        let mut end = range.end.clamp(start, text.len());
        while !text.is_char_boundary(start) {
            start -= 1;
        }
        while !text.is_char_boundary(end) {
            end += 1;
        }
        Span { source: self.clone(), start, end }
    }

    /// The span of a slice of [`Source::text`]. Any other string gives the start of the file.
    pub fn span_of(&self, slice: &str) -> Span {
        let start = slice.as_ptr().addr().wrapping_sub(self.text().as_ptr().addr());
        self.span(if start <= self.text().len() { start..start + slice.len() } else { 0..0 })
    }

    /// The span of a line, counted from 1, without its line end.
    pub fn line_span(&self, line: usize) -> Span {
        let (starts, len) = (self.line_starts(), self.text().len());
        let index = line.saturating_sub(1);
        let start = starts.get(index).copied().unwrap_or(len);
        self.span(start..starts.get(index + 1).map_or(len, |next| next - 1))
    }

    /// Each line with its number, counted from 1.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> + Clone {
        (1..).zip(self.text().lines())
    }

    pub(crate) fn physical_line(&self, offset: usize) -> usize {
        self.line_starts().partition_point(|&start| start <= offset)
    }

    fn line_starts(&self) -> &[usize] {
        self.0.contents.line_starts.get_or_init(|| {
            let after_line_ends = self.text().match_indices('\n').map(|(at, _)| at + 1);
            std::iter::once(0).chain(after_line_ends).collect()
        })
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Source({:?})", self.name())
    }
}

fn too_large(name: &str) -> Diagnostic {
    Diagnostic::new(format!("{name} is larger than the limit of 2 GiB for a text file"))
}

fn not_text(name: &str, kind: Option<&str>) -> Diagnostic {
    let kind = kind.map(|kind| format!(": it is {kind}")).unwrap_or_default();
    Diagnostic::new(format!("{name} is a binary file, not text{kind}"))
        .help("check the file name; unpack a compressed file, or save it as plain text")
}

fn unreadable(name: &str, error: &io::Error) -> Diagnostic {
    let diagnostic = Diagnostic::new(format!("cannot read {name}: {error}"));
    match error.kind() {
        io::ErrorKind::NotFound => diagnostic.help("check the file's name and folder"),
        io::ErrorKind::IsADirectory => diagnostic.help("name a file inside the folder"),
        _ => diagnostic,
    }
}

/// A range of a [`Source`]. It displays as `file:line`.
#[derive(Clone)]
pub struct Span {
    source: Source,
    start: usize,
    end: usize,
}

impl Span {
    /// The text that this span is a part of.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The byte range within [`Source::text`].
    pub fn range(&self) -> Range<usize> {
        self.start..self.end
    }

    /// The line on which the span starts, counted from 1.
    pub fn line(&self) -> usize {
        self.source.physical_line(self.start).saturating_add_signed(self.source.0.line_shift)
    }

    /// The column at which the span starts, in characters counted from 1.
    pub fn column(&self) -> usize {
        let line_start = self.source.line_starts()[self.source.physical_line(self.start) - 1];
        self.source.text()[line_start..self.start].chars().count() + 1
    }

    /// The text that the span covers.
    pub fn text(&self) -> &str {
        &self.source.text()[self.range()]
    }

    /// An error located here.
    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.clone())
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.source.name(), self.line())
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}:{}", self.column())
    }
}
