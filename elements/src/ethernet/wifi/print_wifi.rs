use std::fmt::{self, Write};

use engine::prelude::*;

use super::extra::{NOISE, RATE, SIGNAL};
use super::frame::{self, Frame};

/// By subtype.
const MANAGEMENT: [&str; 16] = [
    "assoc_req",
    "assoc_resp",
    "reassoc_req",
    "reassoc_resp",
    "probe_req",
    "probe_resp",
    "timing",
    "reserved",
    "beacon",
    "atim",
    "disassoc",
    "auth",
    "deauth",
    "action",
    "action_no_ack",
    "reserved",
];

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// Text to start each line with.
        positional label: Option<String>,
        /// Whether to print the timestamp.
        keyword timestamp: bool = "false",
    }
}

#[derive(Clone)]
pub struct PrintWifi {
    args: Args,
    text: String,
}

impl PrintWifi {
    fn describe(&mut self, packet: &Packet) -> fmt::Result {
        let Self { args, text } = self;
        if let Some(label) = &args.label {
            write!(text, "{label}: ")?;
        }
        if args.timestamp {
            write!(text, "{}: ", packet.timestamp())?;
        }
        let [rate, signal, noise] = [RATE, SIGNAL, NOISE].map(|at| packet.anno::<u8>(at));
        write!(text, "{:4} | {}Mb {signal}/{noise} | ", packet.len(), f32::from(rate) / 2.0)?;
        let Some(frame) = Frame::new(packet.data()) else {
            return text.write_str(match packet.data().first() {
                Some(0xb4) => "cntl rts\n",
                Some(0xc4) => "cntl cts\n",
                Some(0xd4) => "cntl ack\n",
                Some(kind) if kind & 0xf == 4 => "cntl\n",
                _ => "malformed\n",
            });
        };
        if frame.is_data() {
            write!(
                text,
                "data {}",
                ["nods", "tods", "fromds", "dstods"][usize::from(frame.direction())]
            )?;
        } else {
            write!(text, "mgmt {}", MANAGEMENT[usize::from(frame.kind() >> 4)])?;
        }
        let (from, to, bssid) = (frame.source(), frame.destination(), frame.bssid());
        write!(text, " {from} > {to} bssid {bssid} seq {}", frame.sequence() >> 4)?;
        if let Some(ssid) = frame.element(frame::SSID) {
            write!(text, " ssid \"{}\"", ssid.escape_ascii())?;
        }
        for (flag, word) in [(frame::RETRY, " retry"), (frame::PROTECTED, " protected")] {
            if frame.has(flag) {
                text.push_str(word);
            }
        }
        writeln!(text)
    }
}

impl Element for PrintWifi {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("PrintWifi", "Describes each 802.11 frame on standard error.")
            .read_only()
            .manual("A line has the length, the rate, signal and noise of the WIFI_EXTRA annotation, and the header.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { args, text: String::new() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if batch.iter().try_for_each(|packet| self.describe(packet)).is_ok() {
            cx.console().log_bytes(self.text.as_bytes());
        }
        self.text.clear();
    }
}
