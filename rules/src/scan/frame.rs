//! The scan of a real frame: programs run on its bytes, and its key is read anew for each module.

use std::ops::ControlFlow;

use super::ending;
use crate::action::{MAX_VIAS, Meter, OwnsBytes, Progress, Subject};
use crate::{
    ConnectionState, Fate, Key, Malformed, Module, ModuleId, Policy, PortId, RuleId, SwitchId,
    Target,
};

/// A frame on its way through a policy, and all that has been done with it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FramePacket {
    /// Its bytes, as they now are.
    pub frame: Vec<u8>,
    /// Where it entered the network.
    pub ingress: (SwitchId, PortId),
    /// How it stood to that switch's connections.
    pub state: ConnectionState,
    /// Its metadata.
    pub metadata: u64,
    /// Its paint annotation.
    pub paint: u8,
    /// The switches that it is to pass, in order.
    pub vias: Vec<Target>,
    /// The copies that `mirror` made.
    pub mirrors: Vec<(Target, Vec<u8>)>,
    /// The label and the frame of each `log`, before any limit on their rate.
    pub logs: Vec<(String, Vec<u8>)>,
    /// Each rule that counted it, and its length when it met that rule.
    pub counted: Vec<(RuleId, usize)>,
}

impl FramePacket {
    /// A frame that has just arrived at this switch and port.
    pub fn new(frame: &[u8], switch: SwitchId, port: PortId) -> Self {
        Self { frame: frame.to_vec(), ingress: (switch, port), ..Self::default() }
    }

    /// Its key, as it now is.
    pub fn key(&self) -> Result<Key, Malformed> {
        let mut key = Key::parse(&self.frame, self.ingress.0, self.ingress.1)?;
        key.set_metadata(self.metadata);
        key.add_state(self.state);
        Ok(key)
    }
}

/// Why a frame met no [`Fate`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    /// It had no key when a module was to see it.
    Malformed(Malformed),
    /// A hook took it, for this reason.
    Taken(&'static str),
}

/// What a policy does not say. With `()`, nothing stands between passes or at a visit, and no packet
/// is over a meter's rate.
#[allow(unused_variables)]
pub trait Hooks {
    /// Before a module sees the packet. That is between passes unless nothing has
    /// [counted](FramePacket::counted) it yet.
    fn before_pass(&mut self, module: ModuleId, packet: &mut FramePacket) -> Result<(), Loss> {
        Ok(())
    }
    /// After a rule has counted the packet, and before its program runs.
    fn after_lookup(&mut self, rule: RuleId, packet: &mut FramePacket) -> Result<(), Loss> {
        Ok(())
    }
    /// At `visit:N`.
    fn visit(&mut self, branch: u8, packet: &mut FramePacket) -> Result<(), Loss> {
        Ok(())
    }
    /// Whether a meter lets the packet pass.
    fn police(&mut self, meter: &Meter, packet: &FramePacket) -> bool {
        true
    }
}

impl Hooks for () {}

/// A packet while a program runs on it.
struct Running<'a, H>(&'a mut FramePacket, &'a mut H);

impl<H> OwnsBytes for Running<'_, H> {
    fn vector(&self) -> &Vec<u8> {
        &self.0.frame
    }

    fn vector_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0.frame
    }
}

impl<H: Hooks> Subject for Running<'_, H> {
    fn write_metadata(&mut self, value: u64, mask: u64) {
        self.0.metadata = self.0.metadata & !mask | value;
    }

    fn paint(&mut self, color: u8) {
        self.0.paint = color;
    }

    fn police(&mut self, meter: &Meter) -> bool {
        self.1.police(meter, self.0)
    }

    fn mirror(&mut self, to: &Target) {
        self.0.mirrors.push((to.clone(), self.0.frame.clone()));
    }

    fn log(&mut self, label: &str) {
        self.0.logs.push((label.into(), self.0.frame.clone()));
    }

    fn via(&mut self, switch: &Target) -> bool {
        let has_room = self.0.vias.len() < MAX_VIAS;
        self.0.vias.extend(has_room.then(|| switch.clone()));
        has_room
    }
}

impl Policy {
    /// The fate of a frame, by linear scan. `packet` is left as the policy leaves it.
    pub fn scan_frame(
        &self,
        packet: &mut FramePacket,
        hooks: &mut impl Hooks,
    ) -> Result<Fate, Loss> {
        self.scan_frame_by(Module::scan, packet, hooks)
    }

    /// As [`Policy::scan_frame`]. `winner` gives what [`Module::scan`] does, perhaps from memory.
    pub fn scan_frame_by(
        &self,
        mut winner: impl FnMut(&Module, &Key) -> Option<usize>,
        packet: &mut FramePacket,
        hooks: &mut impl Hooks,
    ) -> Result<Fate, Loss> {
        let mut next = ModuleId(0);
        for module in &self.modules {
            if module.id < next {
                continue;
            }
            hooks.before_pass(module.id, packet)?;
            let Some(index) = winner(module, &packet.key().map_err(Loss::Malformed)?) else {
                return Ok(Fate::NoMatch(module.id));
            };
            let id = RuleId { module: module.id, index: index as u32 };
            packet.counted.push((id, packet.frame.len()));
            hooks.after_lookup(id, packet)?;
            let (action, mut from) = (&module.rules[index].action, 0);
            loop {
                match action.program().run(from, &mut Running(packet, hooks)) {
                    Progress::Finished => break,
                    Progress::Stopped(stop) => return Ok(Fate::Stopped(id, stop)),
                    Progress::Suspended { visit, resume } => {
                        hooks.visit(visit, packet)?;
                        from = resume;
                    }
                }
            }
            match ending(action, id) {
                ControlFlow::Continue(module) => next = module,
                ControlFlow::Break(fate) => return Ok(fate),
            }
        }
        Ok(Fate::Passed)
    }
}
