//! Writing pcap files.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use engine::Time;
use pcap_file::pcap::PcapHeader;
use pcap_file::{Endianness, TsResolution};
use text::Diagnostic;

use super::LinkType;

/// What the header of a file fixes.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    /// What each packet starts with.
    pub link: LinkType,
    /// Whether times are in nanoseconds, not microseconds.
    pub nanoseconds: bool,
    /// The most bytes that are kept of a packet.
    pub snap_length: u32,
}

impl Layout {
    /// The longest packet that tcpdump reads.
    pub const WHOLE_PACKETS: u32 = 262_144;

    /// The start of the file.
    pub fn header(self) -> Vec<u8> {
        let header = PcapHeader {
            snaplen: self.snap_length,
            datalink: u32::from(self.link.0).into(),
            ts_resolution: if self.nanoseconds {
                TsResolution::NanoSecond
            } else {
                TsResolution::MicroSecond
            },
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        let mut bytes = Vec::new();
        header.write_to(&mut bytes).expect("a vector takes any bytes");
        bytes
    }

    /// The two parts of the record for a packet that lacks `missing` bytes already.
    pub fn record(self, time: Time, data: &[u8], missing: u32) -> ([u8; 16], &[u8]) {
        let time = time.since_epoch();
        let kept = &data[..data.len().min(self.snap_length as usize)];
        let words = [
            u32::try_from(time.as_secs()).unwrap_or(u32::MAX),
            if self.nanoseconds { time.subsec_nanos() } else { time.subsec_micros() },
            kept.len() as u32,
            missing.saturating_add(data.len() as u32),
        ];
        (bytemuck::cast(words.map(u32::to_le)), kept)
    }
}

/// Writes a pcap file. Call [`Writer::finish`] to learn whether all of it was written.
pub struct Writer {
    name: String,
    layout: Layout,
    stream: BufWriter<Box<dyn Write + Send>>,
}

impl Writer {
    /// Creates or empties the file; `-` is standard output.
    pub fn create(
        path: impl AsRef<Path>,
        link: LinkType,
        nanoseconds: bool,
    ) -> Result<Self, Diagnostic> {
        let name = path.as_ref().display().to_string();
        let stream: Box<dyn Write + Send> = match name.as_str() {
            "-" => Box::new(io::stdout()),
            _ => Box::new(File::create(path).map_err(|error| unwritable(&name, &error))?),
        };
        let layout = Layout { link, nanoseconds, snap_length: Layout::WHOLE_PACKETS };
        let mut writer = Self { name, layout, stream: BufWriter::with_capacity(1 << 16, stream) };
        writer.put(&layout.header())?;
        Ok(writer)
    }

    /// Adds a packet.
    pub fn write(&mut self, time: Time, data: &[u8]) -> Result<(), Diagnostic> {
        let (header, data) = self.layout.record(time, data, 0);
        self.put(&header)?;
        self.put(data)
    }

    /// Writes what is buffered.
    pub fn finish(mut self) -> Result<(), Diagnostic> {
        self.stream.flush().map_err(|error| unwritable(&self.name, &error))
    }

    fn put(&mut self, bytes: &[u8]) -> Result<(), Diagnostic> {
        self.stream.write_all(bytes).map_err(|error| unwritable(&self.name, &error))
    }
}

fn unwritable(name: &str, error: &io::Error) -> Diagnostic {
    Diagnostic::new(format!("cannot write `{name}`: {error}"))
        .help("name a file in a folder that exists, that you may write to, and that has room")
}
