use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::Ipv4Prefix;
use wire::ethernet;

use super::address_list::AddressList;
use super::check_ip_header::{self, CheckIpHeader, FirstArgument, REASONS};
use super::failures::{Checker, Failures};

arguments! {
    pub struct Args {
        /// The color.
        positional color: u8,
        /// In older graphs, a BADSRC list to which 0.0.0.0 and 255.255.255.255 are added.
        positional old_badsrc: Option<AddressList<Ipv4Addr>>,
        /// As for `CheckIPHeader`.
        keyword interfaces: Vec<AddressList<Ipv4Prefix>>,
        /// As for `CheckIPHeader`.
        keyword badsrc: Vec<AddressList<Ipv4Addr>>,
        /// As for `CheckIPHeader`.
        keyword gooddst: Vec<AddressList<Ipv4Addr>>,
    }
}

#[derive(Clone)]
pub struct IpInputCombo {
    color: u8,
    check: CheckIpHeader,
}

impl Checker for IpInputCombo {
    fn failures(&self) -> &Failures {
        self.check.failures()
    }
}

impl Element for IpInputCombo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Self::checker(Declaration::new(
            "IPInputCombo",
            "Does the work of `Paint -> Strip(14) -> CheckIPHeader`.",
        ))
        .ports("1/1", "a/a")
        .manual("It is no faster than those three, which fuse by themselves.")
        .drops(REASONS)
        .all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let Args { color, old_badsrc, interfaces, badsrc, gooddst } = args;
        let offset = Vec::from_iter(old_badsrc.map(FirstArgument::BadSources));
        let args = check_ip_header::Args {
            offset,
            old_offset: None,
            interfaces,
            badsrc,
            gooddst,
            checksum: None,
            verbose: false,
            details: false,
        };
        Ok(Self { color, check: CheckIpHeader::new(args, setup)? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        for packet in batch.iter_mut() {
            packet.set_anno(anno::PAINT, self.color);
            packet.strip(ethernet::HEADER);
        }
        self.check.process(0, batch, cx);
    }
}
