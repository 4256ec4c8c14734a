//! Capture files: [`Reader`] reads pcap and pcapng, and [`Writer`] writes pcap.
//!
//! `pcap` and `pcapng` find the records of their formats, and `link` finds the packet in a record.

mod link;
mod pcap;
mod pcapng;
mod writer;

use std::borrow::Cow;
use std::ops::Range;
use std::path::Path;

use engine::Time;
pub use link::LinkType;
use text::Diagnostic;
pub use writer::{Layout, Writer};

use super::input::Input;

/// The longest record that is read. A longer one means that the file is damaged.
pub const MAX_RECORD: usize = 16 << 20;

/// One captured packet.
#[derive(Debug, Clone, Copy)]
pub struct Record<'a> {
    /// When it was captured.
    pub time: Time,
    /// The bytes that were kept.
    pub data: &'a [u8],
    /// Its length on the wire; at least that of `data`.
    pub original_len: usize,
    /// What `data` starts with.
    pub link: LinkType,
}

impl<'a> Record<'a> {
    /// The packet as an Ethernet frame. Raw IP, loopback, PPP and cooked packets get a header from
    /// 02:00:00:00:00:01 to 02:00:00:00:00:02; any other link type is refused by name.
    pub fn ethernet(&self) -> Result<Cow<'a, [u8]>, Diagnostic> {
        self.link.to_ethernet(self.data)
    }
}

/// A record, as a place in the reader's buffer.
struct Entry {
    time: Time,
    data: Range<usize>,
    original_len: usize,
    link: LinkType,
}

/// What a format finds next.
enum Found {
    Packet(Entry),
    /// A block that is no packet.
    Other,
    /// The file ends inside a record.
    CutShort,
    /// The framing is wrong, in this way.
    Damage(String),
}

#[derive(Clone, Copy)]
struct ByteOrder {
    is_big: bool,
}

impl ByteOrder {
    /// The number in `bytes[at..at + size]`; zero if those are not all there.
    fn number(self, bytes: &[u8], at: usize, size: usize) -> u64 {
        let bytes = bytes.get(at..at + size).unwrap_or_default().iter();
        let push = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        if self.is_big { bytes.fold(0, push) } else { bytes.rfold(0, push) }
    }
}

enum Format {
    Pcap(pcap::Header),
    PcapNg(pcapng::Section),
}

/// Reads a capture, one record at a time.
pub struct Reader {
    input: Input,
    format: Format,
    buffer: Vec<u8>,
    count: u64,
    record_position: u64,
    warning: Option<Diagnostic>,
    /// Whether packets of a link type that cannot become Ethernet are left out.
    usable_only: bool,
    /// How many were, and the type of the first.
    left_out: Option<(u64, LinkType)>,
}

impl Reader {
    /// Opens a pcap or pcapng file, which may be packed by gzip; `-` is standard input. The content
    /// decides the format, not the name.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Diagnostic> {
        let mut input = Input::open(path.as_ref())?;
        let mut buffer = Vec::new();
        input.append_to(&mut buffer, 4)?;
        let format = if buffer == pcapng::MAGIC {
            pcapng::Section::open(&mut input, &mut buffer)?.map(Format::PcapNg)
        } else {
            pcap::Header::read(&mut input, &mut buffer)?.map(Format::Pcap)
        };
        let Some(format) = format else {
            let problem = if buffer.is_empty() {
                "is empty"
            } else {
                "does not start with a whole pcap or pcapng header"
            };
            return Err(Diagnostic::new(format!("`{}` {problem}", input.name())).help(
                "give a capture, as `tcpdump -w` saves it; `editcap` converts other formats",
            ));
        };
        Ok(Self {
            input,
            format,
            buffer,
            count: 0,
            record_position: 0,
            warning: None,
            usable_only: false,
            left_out: None,
        })
    }

    /// Makes it give only packets that [`Record::ethernet`] takes. The others are counted in the
    /// [warning](Reader::warning), and a capture that has nothing else is refused.
    pub fn usable_only(mut self) -> Result<Self, Diagnostic> {
        if let Format::Pcap(header) = &self.format {
            header.link.check().map_err(|error| error.context(self.input.name()))?;
        }
        self.usable_only = true;
        Ok(self)
    }

    /// The next packet, or `None` at the end. After that, see [`Reader::warning`].
    #[expect(clippy::should_implement_trait, reason = "a record borrows from the reader")]
    pub fn next(&mut self) -> Result<Option<Record<'_>>, Diagnostic> {
        while !self.input.peek()?.is_empty() {
            let position = self.input.position();
            self.buffer.clear();
            let found = match &mut self.format {
                Format::Pcap(header) => header.next(&mut self.input, &mut self.buffer)?,
                Format::PcapNg(section) => section.next(&mut self.input, &mut self.buffer)?,
            };
            let (name, count) = (self.input.name(), self.count);
            match found {
                Found::Packet(Entry { link, .. }) if self.usable_only && !link.is_usable() => {
                    self.left_out.get_or_insert((0, link)).0 += 1;
                }
                Found::Packet(Entry { time, data, original_len, link }) => {
                    self.count += 1;
                    self.record_position = position;
                    let original_len = original_len.max(data.len());
                    return Ok(Some(Record { time, data: &self.buffer[data], original_len, link }));
                }
                Found::Other => {}
                Found::CutShort => {
                    let message =
                        format!("`{name}` is cut short inside the record at byte {position}");
                    let note = format!("whole packets before it, all of which were read: {count}");
                    self.warning = Some(Diagnostic::warning(message).note(note));
                }
                Found::Damage(what) => {
                    let message = format!(
                        "`{name}` is damaged at byte {position}, after packet {count}: {what}"
                    );
                    return Err(Diagnostic::new(message)
                        .help("copy it again in binary mode, or repair it with `pcapfix`"));
                }
            }
        }
        if let Some((count, link)) = self.left_out.take() {
            let name = self.input.name();
            if self.count == 0 {
                link.check().map_err(|error| error.context(name))?;
            }
            let message =
                format!("packets of `{name}` left out for a link type such as {link}: {count}");
            self.warning = Some(match self.warning.take() {
                Some(warning) => warning.note(message),
                None => Diagnostic::warning(message),
            });
        }
        Ok(None)
    }

    /// What to tell the user, if the capture ended in the middle of a record, or packets were left out.
    pub fn warning(&self) -> Option<&Diagnostic> {
        self.warning.as_ref()
    }

    /// The link type of the file or, in pcapng, of its first interface.
    pub fn link(&self) -> LinkType {
        match &self.format {
            Format::Pcap(header) => header.link,
            Format::PcapNg(section) => section.first_link(),
        }
    }

    /// Where the last record began, in unpacked bytes.
    pub fn record_position(&self) -> u64 {
        self.record_position
    }

    pub(super) fn input(&mut self) -> &mut Input {
        &mut self.input
    }
}
