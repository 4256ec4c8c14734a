//! The bytes of a trace: a file, standard input or text in memory, unpacked if it is gzip.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use text::Diagnostic;

const BUFFER: usize = 1 << 16;
const GZIP: &[u8] = b"\x1f\x8b";
const OTHER_PACKERS: [(&[u8], &str); 4] = [
    (b"BZh", "bzcat"),
    (b"\xfd7zX", "xzcat"),
    (b"\x28\xb5\x2f\xfd", "zstdcat"),
    (b"\x04\x22\x4d\x18", "lz4cat"),
];

enum Stream {
    Seekable(BufReader<File>),
    Sequential(Box<dyn BufRead + Send>),
}

/// A buffered stream that knows its name and position.
pub(super) struct Input {
    name: String,
    stream: Stream,
    position: u64,
    size: Option<u64>,
}

impl Input {
    /// Opens `path`, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self, Diagnostic> {
        let mut input = if path == Path::new("-") {
            Self::sequential("standard input".into(), io::stdin())
        } else {
            let name = path.display().to_string();
            let unreadable = |error| {
                Diagnostic::new(format!("cannot read `{name}`: {error}"))
                    .help("check the name; it is relative to the working folder")
            };
            let file = File::open(path).map_err(unreadable)?;
            let metadata = file.metadata().map_err(unreadable)?;
            if metadata.is_file() {
                let stream = Stream::Seekable(BufReader::with_capacity(BUFFER, file));
                Self { name, stream, position: 0, size: Some(metadata.len()) }
            } else {
                Self::sequential(name, file)
            }
        };
        let start = input.peek()?;
        if let Some((_, tool)) = OTHER_PACKERS.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(Diagnostic::new(format!(
                "`{}` is compressed, but not by gzip",
                input.name
            ))
            .help(format!("unpack it with `{tool}`, or pipe that into the file name `-`")));
        }
        if start.starts_with(GZIP) {
            return Ok(Self::sequential(input.name.clone(), MultiGzDecoder::new(input)));
        }
        Ok(input)
    }

    /// Reads `bytes`, under `name`.
    pub fn from_bytes(name: &str, bytes: Vec<u8>) -> Self {
        Self { size: Some(bytes.len() as u64), ..Self::sequential(name.into(), Cursor::new(bytes)) }
    }

    fn sequential(name: String, reader: impl Read + Send + 'static) -> Self {
        let stream = Stream::Sequential(Box::new(BufReader::with_capacity(BUFFER, reader)));
        Self { name, stream, position: 0, size: None }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many unpacked bytes precede the next one.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// The length, or `-` where it is unknown, as the `filesize` handlers give it.
    pub fn size_text(&self) -> String {
        self.size.map_or("-".into(), |size| size.to_string())
    }

    /// Some of the next bytes; none only at the end.
    pub fn peek(&mut self) -> Result<&[u8], Diagnostic> {
        let Self { name, stream, .. } = self;
        match stream.buffered().fill_buf() {
            // Packed data that is cut short ends like any other.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(&[]),
            result => result.map_err(|error| format!("cannot read `{name}`: {error}").into()),
        }
    }

    /// Appends `count` bytes to `bytes`, and says whether that many were left.
    pub fn append_to(&mut self, bytes: &mut Vec<u8>, count: usize) -> Result<bool, Diagnostic> {
        self.advance(count as u64, |piece| bytes.extend_from_slice(piece))
    }

    /// Passes over `count` bytes, and says whether that many were left.
    pub fn skip(&mut self, count: u64) -> Result<bool, Diagnostic> {
        self.advance(count, |_| {})
    }

    fn advance(&mut self, mut left: u64, mut take: impl FnMut(&[u8])) -> Result<bool, Diagnostic> {
        while left > 0 {
            let ready = self.peek()?;
            let count = left.min(ready.len() as u64) as usize;
            if count == 0 {
                return Ok(false);
            }
            take(&ready[..count]);
            self.consume(count);
            left -= count as u64;
        }
        Ok(true)
    }

    /// Moves to `position`. A pipe or a packed file only moves forward.
    pub fn seek(&mut self, position: u64) -> Result<(), Diagnostic> {
        if let Stream::Seekable(file) = &mut self.stream {
            let sought = file.seek(SeekFrom::Start(position));
            self.position =
                sought.map_err(|error| format!("cannot seek in `{}`: {error}", self.name))?;
            return Ok(());
        }
        let distance = position.checked_sub(self.position).ok_or_else(|| {
            Diagnostic::new(format!("cannot go back in `{}`", self.name))
                .help("use a plain, unpacked file")
        })?;
        self.skip(distance).map(drop)
    }
}

impl Stream {
    fn buffered(&mut self) -> &mut dyn BufRead {
        match self {
            Self::Seekable(file) => file,
            Self::Sequential(stream) => stream,
        }
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.buffered().read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.stream.buffered().fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.stream.buffered().consume(count);
        self.position += count as u64;
    }
}
