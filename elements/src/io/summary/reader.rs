//! Walking a dump: its lines or binary records, and the `!` directives between them.

use std::io::BufRead;

use engine::lang::words::{shift_word, words};
use text::{Diagnostic, Source};

use super::super::input::Input;
use super::field::{Field, Fields, Form};
use super::notation::{self, Dialect};
use super::{Defaults, Flow, Record, binary, number};

/// The most bytes in a line or a binary record.
const MAX_RECORD: usize = 1 << 20;

/// What a dump holds next.
pub enum Entry {
    /// A packet, whose fields are now in the record.
    Packet,
    /// A line that was meant for a packet, but gives none.
    Unusable,
    /// A directive, a comment or a blank line.
    Other,
    End,
}

pub struct Reader {
    pub input: Input,
    pub defaults: Defaults,
    /// The first thing that was wrong with the last entry.
    pub complaint: Option<Diagnostic>,
    /// `None` for a column whose name is unknown.
    columns: Vec<Option<&'static Field>>,
    fragment_unit: u32,
    is_binary: bool,
    line: Vec<u8>,
    line_number: u32,
}

impl Reader {
    pub fn new(mut input: Input, fields: &Fields, defaults: Defaults) -> Result<Self, Diagnostic> {
        // Wide text cannot be split as bytes, and is never a long binary dump: decode it whole.
        if matches!(input.peek()?, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..]) {
            let source = Source::from_reader(input.name().to_owned(), input)?;
            input = Input::from_bytes(source.name(), source.text().into());
        }
        if let [0xd4 | 0x4d, _, 0xb2, 0xa1, ..]
        | [0xa1, 0xb2, ..]
        | [b'\n', b'\r', b'\r', b'\n', ..] = input.peek()?
        {
            return Err(Diagnostic::new(format!(
                "`{}` is a capture, not a summary dump",
                input.name()
            ))
            .help("read it with `FromDump`"));
        }
        let columns = fields.0.iter().copied().map(Some).collect();
        Ok(Self {
            input,
            defaults,
            complaint: None,
            columns,
            fragment_unit: 1,
            is_binary: false,
            line: Vec::new(),
            line_number: 0,
        })
    }

    /// Reads one entry. A packet's fields go to `record`.
    pub fn next(&mut self, record: &mut Record) -> Result<Entry, Diagnostic> {
        record.clear();
        self.line.clear();
        if self.input.peek()?.is_empty() {
            return Ok(Entry::End);
        }
        self.line_number = self.line_number.saturating_add(1);
        if !self.is_binary {
            self.read_line()?;
        } else if let Some(entry) = self.read_binary(record)? {
            return Ok(entry);
        }
        let line = std::mem::take(&mut self.line);
        let mut text = escape_stray_bytes(&line);
        // Text pasted from a page has no-break spaces. Inside quotes they are data.
        if text.contains('\u{a0}') {
            let (bare, quoted) = text.split_at(text.find('"').unwrap_or(text.len()));
            text = (bare.replace('\u{a0}', " ") + quoted).into();
        }
        let entry = self.interpret(&text, record);
        self.line = line;
        entry
    }

    fn read_line(&mut self) -> Result<(), Diagnostic> {
        while self.line.len() <= MAX_RECORD {
            let ready = self.input.peek()?;
            let end = ready.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let (count, ending) = (end.unwrap_or(ready.len()), end.map(|end| ready[end]));
            self.line.extend_from_slice(&ready[..count]);
            self.input.consume(count + usize::from(end.is_some()));
            if ending == Some(b'\r') && self.input.peek()?.starts_with(b"\n") {
                self.input.consume(1);
            }
            if end.is_some() || count == 0 {
                return Ok(());
            }
        }
        let message = format!(
            "{}:{}: the line is longer than {MAX_RECORD} bytes",
            self.input.name(),
            self.line_number
        );
        Err(Diagnostic::new(message).help("check that the file is a summary dump"))
    }

    /// `None` for a record of text, which is then in `line`.
    fn read_binary(&mut self, record: &mut Record) -> Result<Option<Entry>, Diagnostic> {
        let position = self.input.position();
        let mut is_whole = self.input.append_to(&mut self.line, 4)?;
        let word = number(&self.line) as u32;
        let length = (word & !binary::NOTE) as usize;
        self.line.clear();
        if is_whole && !(4..=MAX_RECORD).contains(&length) {
            let message = format!(
                "`{}` is damaged at byte {position}: a record claims {length} bytes",
                self.input.name()
            );
            return Err(Diagnostic::new(message).help("copy it again in binary mode"));
        }
        is_whole = is_whole && self.input.append_to(&mut self.line, length - 4)?;
        if !is_whole {
            self.complaint = Some(
                format!(
                    "`{}` is cut short inside the record at byte {position}",
                    self.input.name()
                )
                .into(),
            );
            return Ok(Some(Entry::Unusable));
        }
        if word & binary::NOTE != 0 {
            return Ok(None);
        }
        let mut rest = &self.line[..];
        // A column of unknown width hides those after it.
        record.extend(
            self.columns
                .iter()
                .map_while(|&field| Some((field?, binary::parse(field?, &mut rest)?))),
        );
        Ok(Some(if record.is_empty() { Entry::Unusable } else { Entry::Packet }))
    }

    fn interpret(&mut self, line: &str, record: &mut Record) -> Result<Entry, Diagnostic> {
        let line = line.trim_matches(|blank: char| {
            blank.is_whitespace() || matches!(blank, '\u{feff}' | '\x1a' | '\0')
        });
        if line.starts_with('!') {
            self.obey(line);
        }
        if line.is_empty() || line.starts_with(['!', '#']) {
            return Ok(Entry::Other);
        }
        if self.columns.is_empty() {
            let error = Diagnostic::new("nothing says which fields this line has");
            return Err(self
                .locate(error, line, line)
                .help("put a line such as `!data ip_src ip_dst` before it, or give FIELDS"));
        }
        let cells = || {
            self.columns.iter().zip(words(line)).filter_map(|(&field, word)| Some((field?, word)))
        };
        let icmp_type = cells().find(|(field, _)| matches!(field.form, Form::IcmpType { .. }));
        let icmp_type = icmp_type
            .and_then(|(_, word)| wire::icmp::type_named(word).or_else(|| notation::integer(word)));
        let dialect = Dialect { fragment_unit: self.fragment_unit, icmp_type };
        let mut bad = None;
        for (field, word) in cells().filter(|(_, word)| *word != "-") {
            match notation::parse(field, word, dialect) {
                Some(value) => record.push((field, value)),
                None => bad = bad.or(Some((field, word))),
            }
        }
        if let Some((field, word)) = bad {
            let error = Diagnostic::new(format!(
                "this is not a value of `{}`, and is left out",
                field.name()
            ));
            self.complain(
                error.help("`detent doc ToIPSummaryDump` shows how each field is written"),
                line,
                word,
            );
        } else if record.is_empty() {
            self.complain(
                Diagnostic::new("this line gives no field, so it makes no packet"),
                line,
                line,
            );
        }
        Ok(if record.is_empty() { Entry::Unusable } else { Entry::Packet })
    }

    fn obey(&mut self, line: &str) {
        let (name, rest) = shift_word(line);
        match name.to_ascii_lowercase().as_str() {
            "!data" | "!contents" => {
                self.columns = words(rest)
                    .map(|word| {
                        Field::named(word).map_err(|error| self.complain(error, line, word)).ok()
                    })
                    .collect();
            }
            "!proto" => match notation::protocol(rest) {
                Some(protocol) => self.defaults.protocol = protocol,
                None => self.complain(
                    Diagnostic::new("expected a protocol").help("write T, U, I or a number"),
                    line,
                    line,
                ),
            },
            "!flowid" => match Flow::parse(rest) {
                Ok(flow) => {
                    self.defaults = Defaults {
                        protocol: flow.protocol.unwrap_or(self.defaults.protocol),
                        flow: Some(flow),
                    }
                }
                Err(error) => self.complain(error, line, line),
            },
            "!ipsummarydump" => self.fragment_unit = if rest == "1.0" { 8 } else { 1 },
            "!binary" => self.is_binary = true,
            _ => {}
        }
    }

    fn complain(&mut self, problem: Diagnostic, line: &str, word: &str) {
        if self.complaint.is_none() {
            self.complaint = Some(self.locate(problem, line, word));
        }
    }

    /// Points `problem` at `word`, which is a part of the current `line`.
    fn locate(&self, problem: Diagnostic, line: &str, word: &str) -> Diagnostic {
        let start = word.as_ptr().addr().saturating_sub(line.as_ptr().addr());
        let source = Source::new("", line).renumbered(self.input.name(), 0, self.line_number);
        problem.at(source.span(start..start + word.len()))
    }
}

/// The line as text. Bytes that are not UTF-8 become escapes, so that a payload keeps them.
fn escape_stray_bytes(line: &[u8]) -> std::borrow::Cow<'_, str> {
    let escape = |chunk: std::str::Utf8Chunk| {
        let escapes: String = chunk.invalid().iter().map(|byte| format!("\\{byte:03o}")).collect();
        [chunk.valid(), &escapes].concat()
    };
    str::from_utf8(line)
        .map_or_else(|_| line.utf8_chunks().map(escape).collect::<String>().into(), Into::into)
}
