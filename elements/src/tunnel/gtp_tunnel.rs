use engine::prelude::*;
use engine::value::Raw;

use super::format::Format;
use super::gateway::{Class, Mode, Selector, Settings};

tunnel_arguments! {
    /// Each is `REMOTE teid N [remote_teid N] [qfi N] [port N] [PREFIX]...`, where the prefixes are the user's. Packets arrive with `teid`, and leave with `remote_teid` if that differs.
    rest endpoints: Vec<Raw>,
    /// The address that chooses a packet's tunnel: `dst` in the core, and `src` at a base station.
    keyword select: Selector = "dst",
    /// Whether to refuse a packet whose answer would take another tunnel, or none.
    keyword verify: bool = "false",
    /// The UDP port.
    keyword port: u16 = "2152",
}

pub struct Gtp;

impl Class for Gtp {
    const NAME: &'static str = "GTPTunnel";
    const SUMMARY: &'static str = "Carries IP packets to and from GTP-U endpoints.";
    const MANUAL: &'static str = concat!(
        "An IPv4 or IPv6 packet goes to the endpoint with the longest prefix for it, of up to 1,048,576. One with a `qfi` gets 5G's session container. A tunnel is named by its `teid` alone, so `set` moves it to another base station, and `remove teid N` ends it. Echo requests are answered by output 0, and other signalling is refused.\n\n",
        include_str!("ports.md")
    );
    const BRIDGES: bool = false;
    type Args = Args;

    fn settings(mut args: Args, _: &Setup) -> Result<Settings> {
        Ok(Settings {
            format: Format::Gtp { is_uplink: args.select == Selector::Source },
            mode: Mode::Routed { selector: args.select, verifies: args.verify },
            port: Some(args.port),
            usual_id: None,
            endpoints: std::mem::take(&mut args.endpoints),
            common: args.common(),
        })
    }
}
