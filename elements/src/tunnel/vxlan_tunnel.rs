use std::time::Duration;

use engine::prelude::*;
use engine::value::Raw;

use super::format::Format;
use super::gateway::{Class, Mode, Segment, Settings};

tunnel_arguments! {
    /// Each is `REMOTE [vni N] [port N] [ETHERNET-ADDRESS]...`: a far end, and any stations that are known to be there.
    rest endpoints: Vec<Raw>,
    /// The network of the frames, and of endpoints that name none. With `AGGREGATE`, each frame's annotation says.
    keyword vni: Segment,
    /// The UDP port.
    keyword port: u16 = "4789",
    /// How long a station's endpoint is remembered; 0 learns nothing.
    keyword timeout: Duration = "300s",
}

pub struct Vxlan;

impl Class for Vxlan {
    const NAME: &'static str = "VXLANTunnel";
    const SUMMARY: &'static str = "Carries Ethernet frames to and from VXLAN endpoints.";
    const MANUAL: &'static str = concat!(
        "A frame goes to the endpoint that lists its destination, or that the address was learnt from. Otherwise each endpoint of its network gets a copy. Only listed endpoints are heard, of which there may be 65,535.\n\n",
        include_str!("ports.md")
    );
    const BRIDGES: bool = true;
    type Args = Args;

    fn settings(mut args: Args, _: &Setup) -> Result<Settings> {
        Ok(Settings {
            format: Format::Vxlan,
            mode: Mode::Bridged { segment: args.vni, timeout: args.timeout },
            port: Some(args.port),
            usual_id: if let Segment::Fixed(vni) = args.vni { vni } else { None },
            endpoints: std::mem::take(&mut args.endpoints),
            common: args.common(),
        })
    }
}
