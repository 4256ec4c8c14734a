use std::fmt::{self, Write as _};
use std::fs::File;
use std::io::Write as _;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use engine::prelude::*;
use engine::value::{FromArg, Scope, show};
use wire::{Ethernet, Ipv4, ipv4, udp};

use super::ip_summary::{Summary, padded_tcp};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dump {
    None,
    Hex,
    Ascii,
}

impl FromArg for Dump {
    const TYPE: &'static str = "`NONE`, `HEX` or `ASCII`";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match (text.to_ascii_uppercase().as_str(), scope.parse(text)) {
            ("NONE", _) | (_, Ok(false)) => Ok(Self::None),
            ("HEX", _) | (_, Ok(true)) => Ok(Self::Hex),
            ("ASCII", _) => Ok(Self::Ascii),
            _ => Err(format!("expected {}, found `{text}`", Self::TYPE).into()),
        }
    }
}

impl Dump {
    /// Writes indented lines of six groups each.
    fn write(self, bytes: &[u8], text: &mut String) -> fmt::Result {
        for line in bytes.chunks(if self == Self::Hex { 24 } else { 48 }) {
            text.push(' ');
            for group in line.chunks(if self == Self::Hex { 4 } else { 8 }) {
                text.push(' ');
                for &byte in group {
                    match (self, byte) {
                        (Self::Hex, _) => write!(text, "{byte:02x}")?,
                        (_, b' '..=b'~') => text.push(byte.into()),
                        _ => text.push('.'),
                    }
                }
            }
            text.push('\n');
        }
        Ok(())
    }
}

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// What each line starts with.
        positional label: String = "",
        /// How to print the packet's bytes.
        keyword contents: Dump = "NONE",
        /// How to print the bytes after the IP, TCP and UDP headers, instead of CONTENTS.
        keyword payload: Dump = "NONE",
        /// The most bytes to print; negative for all.
        keyword maxlength: i32 = "1500",
        /// An older name for MAXLENGTH.
        keyword nbytes: Option<i32>,
        /// Whether to print the Ethernet addresses, if the link header is marked.
keyword ether: bool = "false",
/// Whether to print the VLAN annotation.
keyword vlan: bool = "false",
/// Whether to print the IP ID.
        keyword id: bool = "false",
        /// Whether to print the time to live.
        keyword ttl: bool = "false",
        /// Whether to print the type of service.
        keyword tos: bool = "false",
        /// Whether to print the IP length.
        keyword length: bool = "false",
        /// Whether to print the timestamp annotation.
        keyword timestamp: bool = "true",
        /// Whether to print the aggregate annotation.
        keyword aggregate: bool = "false",
        /// Whether to print the paint annotation.
        keyword paint: bool = "false",
        /// Whether to read an echo's identifier and sequence number in network order.
        keyword swap: bool = "true",
        /// A file to write, instead of standard error.
        keyword outfile: Option<PathBuf>,
        /// Whether to print.
        keyword active: bool = "true",
    }
}

#[derive(Clone)]
pub struct IpPrint {
    args: Args,
    /// Opened by whichever replica starts first.
    file: Arc<OnceLock<File>>,
    text: String,
}

fn payload<'a>(packet: &'a Packet, ip: &Ipv4<&[u8]>) -> &'a [u8] {
    let header = match (ip.protocol(), ip.fragment_offset()) {
        (ipv4::TCP, 0) => padded_tcp(packet.transport()).map_or(0, |tcp| tcp.header_len()),
        (ipv4::UDP, 0) => udp::HEADER,
        _ => 0,
    };
    packet.transport().get(header..).unwrap_or_default()
}

fn describe(args: &Args, packet: &Packet, text: &mut String) -> fmt::Result {
    if !args.label.is_empty() {
        write!(text, "{}: ", args.label)?;
    }
    if args.timestamp {
        write!(text, "{}: ", packet.timestamp())?;
    }
    let (aggregate, paint) = (packet.anno::<u32>(anno::AGGREGATE), packet.anno::<u8>(anno::PAINT));
    if args.aggregate {
        write!(text, "#{aggregate}")?;
    }
    if args.vlan {
        write!(text, " VLAN:{}", u16::from_be(packet.anno(anno::VLAN_TCI)))?;
    }
    if args.paint {
        write!(text, "{}{paint}", if args.aggregate { "." } else { "paint " })?;
    }
    if args.aggregate || args.vlan || args.paint {
        text.push_str(": ");
    }
    if let (true, Ok(frame)) = (args.ether, Ethernet::new(packet.mac())) {
        write!(text, "{} > {}: ", show::ether(frame.source()), show::ether(frame.destination()))?;
    }
    let Ok(ip) = Ipv4::new(packet.network()) else { return writeln!(text, "truncated-ip") };
    let fields = [
        (args.id, "id", ip.id()),
        (args.ttl, "ttl", ip.ttl().into()),
        (args.tos, "tos", ip.tos().into()),
        (args.length, "length", ip.total_len()),
    ];
    for (_, name, value) in fields.iter().filter(|field| field.0) {
        write!(text, "{name} {value} ")?;
    }
    writeln!(text, "{}", Summary { packet, ip, network_order: args.swap })?;
    let (dump, bytes) = match (args.contents, args.payload) {
        (Dump::None, Dump::None) => return Ok(()),
        (Dump::None, dump) => (dump, payload(packet, &ip)),
        (dump, _) => (dump, packet.data()),
    };
    let most = usize::try_from(args.nbytes.unwrap_or(args.maxlength)).unwrap_or(usize::MAX);
    dump.write(&bytes[..most.min(bytes.len())], text)
}

impl IpPrint {
    fn file_error(&self, error: &std::io::Error) -> Diagnostic {
        let path = self.args.outfile.clone().unwrap_or_default();
        Diagnostic::new(format!("cannot write {}: {error}", path.display()))
    }
}

impl Element for IpPrint {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "IPPrint",
            "Prints a line about each IPv4 packet, much as tcpdump does.",
        )
        .read_only()
        .manual("Prints nothing for a packet whose network header is not marked.")
        .field("active", "The ACTIVE argument.", |this| &mut this.args.active)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.contents != Dump::None && args.payload != Dump::None {
            return Err(setup
                .at("PAYLOAD")
                .error("both CONTENTS and PAYLOAD are given")
                .help("give one"));
        }
        Ok(Self { args, file: Arc::default(), text: String::new() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        if let (Some(path), None) = (&self.args.outfile, self.file.get()) {
            let file = File::create(path).map_err(|error| self.file_error(&error))?;
            self.file.get_or_init(|| file);
        }
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if !self.args.active {
            return;
        }
        self.text.clear();
        for packet in batch.iter().filter(|packet| packet.network_offset().is_some()) {
            // Writing to a string cannot fail.
            let _ = describe(&self.args, packet, &mut self.text);
        }
        match self.file.get().map(|mut file| file.write_all(self.text.as_bytes())) {
            None => cx.console().log_bytes(self.text.as_bytes()),
            Some(Ok(())) => {}
            Some(Err(error)) => {
                self.args.active = false;
                cx.fail(self.file_error(&error));
            }
        }
    }
}
