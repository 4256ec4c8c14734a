use std::time::Duration;

use engine::prelude::*;
use engine::value::Raw;
use wire::gre;

use super::format::Format;
use super::gateway::{Class, Mode, Segment, Selector, Settings};

tunnel_arguments! {
    /// Each is `REMOTE [key N] [PREFIX]...`; with no prefix it takes everything. With ETHER, it lists Ethernet addresses instead.
    rest endpoints: Vec<Raw>,
    /// The key of endpoints that name none. With ETHER it is the frames' network too, and may be `AGGREGATE`.
    keyword key: Option<Segment>,
    /// Whether to carry Ethernet frames, as `VXLANTunnel` does, rather than IP packets.
    keyword ether: bool = "false",
    /// The address of an IP packet that chooses its endpoint.
    keyword select: Selector = "dst",
    /// Whether to refuse an IP packet whose answer would take another tunnel, or none.
    keyword verify: bool = "false",
    /// Whether to go over UDP port 4754 (RFC 8086), so that flows differ in their source port.
    keyword udp: bool = "false",
    /// With ETHER, how long a station's endpoint is remembered; 0 learns nothing.
    keyword timeout: Duration = "300s",
}

pub struct Gre;

impl Class for Gre {
    const NAME: &'static str = "GRETunnel";
    const SUMMARY: &'static str =
        "Carries IP packets or Ethernet frames to and from GRE endpoints.";
    const MANUAL: &'static str = concat!(
        "An IPv4 or IPv6 packet goes to the endpoint with the longest prefix for it. Only listed endpoints are heard, of which there may be 1,048,576, or 65,535 with ETHER. Sequence numbers are ignored.\n\n",
        include_str!("ports.md")
    );
    const BRIDGES: bool = true;
    type Args = Args;

    fn settings(mut args: Args, setup: &Setup) -> Result<Settings> {
        let segment = args.key.unwrap_or(Segment::Fixed(None));
        let mode = match (args.ether, segment) {
            (true, _) if args.verify || args.select != Selector::Destination => {
                return Err(setup.at("ETHER").error("SELECT and VERIFY are only for IP packets"));
            }
            (true, _) => Mode::Bridged { segment, timeout: args.timeout },
            (false, Segment::Annotated) => {
                return Err(setup.at("KEY").error("`KEY AGGREGATE` needs `ETHER true`"));
            }
            (false, _) => Mode::Routed { selector: args.select, verifies: args.verify },
        };
        Ok(Settings {
            // Over UDP, the checksum is that of UDP.
            format: Format::Gre { has_checksum: args.checksum == Some(true) && !args.udp },
            mode,
            port: args.udp.then_some(gre::PORT),
            usual_id: if let Segment::Fixed(key) = segment { key } else { None },
            endpoints: std::mem::take(&mut args.endpoints),
            common: args.common(),
        })
    }
}
