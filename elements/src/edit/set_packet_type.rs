use engine::PacketType;
use engine::prelude::*;

const TYPES: [(&str, PacketType); 5] = [
    ("HOST", PacketType::Host),
    ("BROADCAST", PacketType::Broadcast),
    ("MULTICAST", PacketType::Multicast),
    ("OTHERHOST", PacketType::OtherHost),
    ("OUTGOING", PacketType::Outgoing),
];

arguments! {
    pub struct Args {
        /// `HOST`, `BROADCAST`, `MULTICAST`, `OTHERHOST` or `OUTGOING`.
        positional r#type: String,
    }
}

#[derive(Clone)]
pub struct SetPacketType(PacketType);

impl Element for SetPacketType {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "SetPacketType",
            "Sets the annotation that says whom the link layer addressed.",
        )
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let known = TYPES.iter().find(|(name, _)| name.eq_ignore_ascii_case(&args.r#type));
        known.map(|&(_, kind)| Self(kind)).ok_or_else(|| {
            let error = setup.at("TYPE").error(format!("`{}` is not a packet type", args.r#type));
            error.help(format!("write one of {}", TYPES.map(|(name, _)| name).join(", ")))
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(|packet| packet.set_packet_type(self.0));
    }
}
