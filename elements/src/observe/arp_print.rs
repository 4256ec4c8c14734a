use std::fmt::Write;
use std::path::PathBuf;

use engine::prelude::*;
use wire::{Arp, EtherAddr, Ethernet, arp, ethernet};

use crate::ethernet::frame::Shown;
use crate::io::output::Output;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// Text that starts each line.
        positional label: Option<String>,
        /// Whether to print the timestamp annotation.
        keyword timestamp: bool = "true",
        /// Whether to print the addresses of the marked Ethernet header.
        keyword ether: bool = "false",
        /// A file to write instead of standard error. Only one worker may then reach the element.
        keyword outfile: Option<PathBuf>,
        /// Whether to print.
        keyword active: bool = "true",
    }
}

pub struct ArpPrint {
    args: Args,
    file: Option<Output>,
}

/// One message in words, unless it is about other kinds of address.
fn describe(bytes: &[u8]) -> Option<String> {
    let Ok(arp) = Arp::new(bytes) else { return Some(format!("truncated-arp ({})", bytes.len())) };
    if (arp.protocol(), arp.hardware_len(), arp.protocol_len()) != (ethernet::IPV4, 6, 4) {
        return None;
    }
    let (sender, sender_ip) = (Shown(arp.sender_ether()), arp.sender_ip());
    let (target, target_ip) = (Shown(arp.target_ether()), arp.target_ip());
    let text = match arp.operation() {
        arp::REQUEST if target.0 == EtherAddr::default() => {
            format!("arp who-has {target_ip} tell {sender_ip}")
        }
        arp::REQUEST => format!("arp who-has {target_ip} ({target}) tell {sender_ip}"),
        arp::REPLY => format!("arp reply {sender_ip} is-at {sender}"),
        3 => format!("rarp who-is {target} tell {sender}"),
        4 => format!("rarp reply {target} at {target_ip}"),
        8 => format!("invarp who-is {target} tell {sender}"),
        9 => format!("invarp reply {target} at {target_ip}"),
        other => format!("arp-#{other}"),
    };
    Some(match arp.hardware() {
        arp::ETHERNET => text,
        other => format!("{text}hardware #{other}"),
    })
}

impl Args {
    fn line(&self, packet: &Packet) -> Option<String> {
        packet.network_offset()?;
        let mut line = self.label.clone().unwrap_or_default();
        if !line.is_empty() {
            line += ": ";
        }
        if self.timestamp {
            write!(line, "{}: ", packet.timestamp()).ok()?;
        }
        if self.ether {
            let header = if packet.mac_offset().is_some() { packet.mac() } else { packet.data() };
            if let Ok(frame) = Ethernet::new(header) {
                write!(line, "{} > {}: ", Shown(frame.source()), Shown(frame.destination()))
                    .ok()?;
            }
        }
        Some(line + &describe(packet.network())? + "\n")
    }
}

impl Element for ArpPrint {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ARPPrint", "Prints a line for each ARP packet.")
            .read_only()
            .manual("The network header mark must be on the ARP message, as `ARPQuerier` and `ARPResponder` leave it. Unmarked packets pass in silence.")
            .field("active", "The ACTIVE argument.", |this| &mut this.args.active)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { file: args.outfile.clone().map(Output::new), args })
    }

    fn replicate(&mut self) -> Option<Self> {
        self.file.is_none().then(|| Self { args: self.args.clone(), file: None })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.file.as_mut().map_or(Ok(()), |file| file.open(Vec::new(), cx))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        if let (Some(file), Some(old)) = (&mut self.file, &mut old.file) {
            file.inherit(old, cx);
        }
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if !self.args.active {
            return;
        }
        let lines: String = batch.iter().filter_map(|packet| self.args.line(packet)).collect();
        let Some(file) = &mut self.file else { return cx.console().log_bytes(lines.as_bytes()) };
        file.buffer.extend(lines.as_bytes());
        file.batch_done(cx);
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.file.iter_mut().for_each(|file| file.flush_or_fail(cx));
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        self.file.as_mut().map_or(Ok(()), |file| file.flush(cx))
    }
}
