use std::fmt::{self, Write};

use engine::prelude::*;
use wire::Ipv6;

const BYTES_A_LINE: usize = 24;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// What each line starts with.
        positional label: Option<String>,
        /// The most bytes that CONTENTS shows.
        keyword nbytes: usize = "1500",
        /// Whether to show the data too, in hexadecimal.
        keyword contents: bool = "false",
    }
}

#[derive(Clone)]
pub struct Ip6Print {
    args: Args,
    text: String,
}

impl Ip6Print {
    fn describe(&mut self, packet: &Packet) -> fmt::Result {
        let (Args { label, nbytes, contents }, text) = (&self.args, &mut self.text);
        let Ok(ip) = Ipv6::new(packet.network()) else { return Ok(()) };
        label.iter().try_for_each(|label| write!(text, "{label}: "))?;
        write!(text, "{} -> {} plen {}, ", ip.source(), ip.destination(), ip.payload_len())?;
        write!(text, "next {}, hlim {}", ip.next_header(), ip.hop_limit())?;
        for (position, byte) in
            packet.data().iter().take(if *contents { *nbytes } else { 0 }).enumerate()
        {
            let before = if position % BYTES_A_LINE == 0 {
                "\n  "
            } else if position % 4 == 0 {
                " "
            } else {
                ""
            };
            write!(text, "{before}{byte:02x}")?;
        }
        writeln!(text)
    }
}

impl Element for Ip6Print {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("IP6Print", "Prints a line about each IPv6 packet.")
            .read_only()
            .manual("Needs the network header to be marked.")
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
