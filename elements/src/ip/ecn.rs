use engine::prelude::*;
use engine::value::{FromArg, Scope};
use wire::{Ipv4, checksum};

use super::NOT_IP;

const NOT_CAPABLE: Reason = Reason("not ECN-capable");
const CONGESTED: u8 = 3;

pub struct Ecn(u8);

impl FromArg for Ecn {
    const TYPE: &'static str = "`no`, `ect1`, `ect2`, `ce`, or 0 to 3";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match scope.parse::<String>(text)?.to_ascii_lowercase().as_str() {
            "0" | "no" | "-" => Ok(Self(0)),
            "1" | "ect1" | "ect(1)" => Ok(Self(1)),
            "2" | "ect2" | "ect(0)" => Ok(Self(2)),
            "3" | "ce" => Ok(Self(CONGESTED)),
            _ => Err(Diagnostic::new(format!("`{text}` is not an ECN value"))
                .help(format!("write {}", Self::TYPE))),
        }
    }
}

/// Replaces the ECN bits by what `change` makes of them.
fn rewrite(packet: &mut Packet, change: impl Fn(u8) -> Result<u8, Reason>) -> Result<(), Reason> {
    let mut ip = Ipv4::new(packet.network_mut()).map_err(|_| NOT_IP)?;
    let (old, new) = (ip.tos(), ip.tos() & !3 | change(ip.tos() & 3)?);
    ip.set_tos(new);
    ip.set_checksum(checksum::update(ip.checksum(), old.into(), new.into()));
    Ok(())
}

arguments! {
    pub struct SetArgs {
        /// The value.
        positional ecn: Ecn,
    }
}

#[derive(Clone)]
pub struct SetIpEcn(u8);

impl Element for SetIpEcn {
    type Args = SetArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SetIPECN", "Sets the ECN bits.")
            .manual("Needs the network header to be marked, and keeps its checksum right.")
            .drops(&[NOT_IP])
            .all_deliberate()
            .read("ecn", "The ECN argument, as a number.", |this| this.0)
            .write("ecn", "", |this, Ecn(bits), _| {
                this.0 = bits;
                Ok(())
            })
    }

    fn new(args: SetArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.ecn.0))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| rewrite(packet, |_| Ok(self.0)));
    }
}

arguments! {
    pub struct MarkArgs {
        /// Whether to mark a packet that is not ECN-capable, and not drop it.
        positional force: bool = "false",
    }
}

#[derive(Clone)]
pub struct MarkIpCe {
    force: bool,
    drops: u64,
}

impl Element for MarkIpCe {
    type Args = MarkArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("MarkIPCE", "Marks packets as having met congestion.")
            .manual("Needs the network header to be marked, and keeps its checksum right.")
            .drops(&[NOT_IP, NOT_CAPABLE])
            .all_deliberate()
            .sum("drops", "Packets that could not be marked.", |this| this.drops)
    }

    fn new(args: MarkArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self { force: args.force, drops: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let mark = |old| if old != 0 || self.force { Ok(CONGESTED) } else { Err(NOT_CAPABLE) };
        cx.filter(batch, |packet| rewrite(packet, mark).inspect_err(|_| self.drops += 1));
    }
}
