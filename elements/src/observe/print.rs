use bytemuck::TransparentWrapper;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use std::fmt::{self, Write};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    None,
    Hex,
    Ascii,
}

impl FromArg for Contents {
    const TYPE: &'static str = "NONE, HEX or ASCII";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match (scope.parse::<String>(text)?.to_ascii_uppercase().as_str(), scope.parse(text)) {
            ("NONE" | "NO" | "FALSE", _) | (_, Ok(false)) => Ok(Self::None),
            ("HEX" | "YES" | "TRUE", _) | (_, Ok(true)) => Ok(Self::Hex),
            ("ASCII", _) => Ok(Self::Ascii),
            _ => Err(Diagnostic::new(format!("`{text}` is not a way to print bytes"))
                .help("write NONE, HEX or ASCII")),
        }
    }
}

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// Text to start each line with.
        positional label: Option<String>,
        /// The most bytes to print; negative for all.
        positional maxlength: i32 = "24",
        /// An older name for MAXLENGTH.
        keyword length: Option<i32>,
        /// An older name for MAXLENGTH.
        keyword nbytes: Option<i32>,
        /// How to print the bytes.
        keyword contents: Contents = "HEX",
        /// Whether to print the timestamp.
        keyword timestamp: bool = "false",
        /// Whether to print the annotation area.
        keyword printanno: bool = "false",
        /// Whether to print the free bytes before and after the data.
        keyword headroom: bool = "false",
        /// Whether to print the number of the worker.
keyword cpu: bool = "false",
/// Whether to print anything.
        keyword active: bool = "true",
    }
}

#[derive(Clone)]
pub struct Print {
    args: Args,
    most: usize,
    text: String,
}

impl Print {
    fn describe(&mut self, packet: &Packet, worker: usize) -> fmt::Result {
        let Self { args, most, text } = self;
        match (args.label.as_deref().unwrap_or(""), args.cpu) {
            ("", false) => {}
            (label, false) => write!(text, "{label}: ")?,
            (label, true) => write!(text, "{label}({worker}): ")?,
        }
        if args.timestamp {
            write!(text, "{}: ", packet.timestamp())?;
        }
        write!(text, "{:4}", packet.len())?;
        if args.headroom {
            write!(text, " (h{} t{})", packet.headroom(), Packet::peel_ref(packet).tailroom())?;
        }
        if args.printanno {
            text.push_str(" | ");
            packet.annotations().iter().try_for_each(|byte| write!(text, "{byte:02x}"))?;
        }
        let bytes = &packet.data()[..packet.len().min(*most)];
        if args.contents == Contents::Hex && !bytes.is_empty() {
            text.push_str(" |");
            for group in bytes.chunks(4) {
                text.push(' ');
                group.iter().try_for_each(|byte| write!(text, "{byte:02x}"))?;
            }
        } else if args.contents == Contents::Ascii && !bytes.is_empty() {
            text.push_str(" | ");
            let shown =
                |&byte: &u8| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '.' };
            for group in bytes.chunks(8) {
                text.push(' ');
                text.extend(group.iter().map(shown));
            }
        }
        writeln!(text)
    }
}

impl Element for Print {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "Print",
            "Prints each packet's length and first bytes on standard error.",
        )
        .read_only()
        .field("active", "The ACTIVE argument.", |this| &mut this.args.active)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        let most = args.length.or(args.nbytes).unwrap_or(args.maxlength);
        Ok(Self { args, most: most.try_into().unwrap_or(usize::MAX), text: String::new() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.args.active
            && batch.iter().try_for_each(|packet| self.describe(packet, cx.worker())).is_ok()
        {
            cx.console().log_bytes(self.text.as_bytes());
        }
        self.text.clear();
    }
}
