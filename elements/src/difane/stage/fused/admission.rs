//! How packets join a [`Burst`]: each has its key read, and waits at its first module.

use engine::prelude::*;
use rules::space::vector::{Shape, Wide, dispatch};
use rules::{PortId, SwitchId};
use switch::{BURST, Layout, NO_MODULE, Traits};

use super::{Burst, INGRESSES, positions};
use crate::difane::packet_state::{Flags, PacketState, Phase};
use crate::difane::stage::progress::Progressor;
use crate::difane::stage::way::Way;

#[inline(always)]
fn place(ingress: [u8; 4]) -> usize {
    usize::from(ingress[3]) % INGRESSES
}

impl Burst {
    pub(super) fn enter(
        &mut self,
        packets: &mut [Packet],
        ways: &mut [Way],
        progressor: &mut Progressor,
    ) {
        let layout = &*progressor.rules.layout;
        if std::mem::replace(&mut self.reordered, progressor.rules.reordered) != self.reordered {
            self.ingresses = [None; INGRESSES];
        }
        let others = dispatch(
            #[inline(always)]
            |wide| self.admit(packets, ways, layout, wide),
        );
        for position in positions(others) {
            let (packet, way) = (&mut packets[position], &mut ways[position]);
            let state = PacketState::known(packet);
            if !state.flags.has(Flags::FROM_HOST) {
                let known = (state.ingress, layout.switch_at(state.ingress.into()));
                self.ingresses[place(state.ingress)] = Some(known);
            }
            if !state.is(Phase::Arrived) {
                *way = progressor.advance(packet);
                self.rejoin(position, packet, way, layout);
                continue;
            }
            *way = progressor.admit(packet, &mut self.keys[position]);
            if *way == Way::PASS {
                self.wait(position, packet);
            }
        }
    }

    /// Takes in the usual packets that have just arrived, sends off those that the flow cache knew,
    /// and returns a bit for each of the others.
    #[inline(always)]
    fn admit(
        &mut self,
        packets: &mut [Packet],
        ways: &mut [Way],
        layout: &Layout,
        wide: Option<Wide>,
    ) -> u64 {
        let count = packets.len().min(ways.len()).min(BURST);
        let (own, first, mask) =
            (layout.id, layout.first_module[0], Flags::FROM_HOST.and(Flags::METADATA));
        let (mut others, mut recalled, mut redirected) = (0, 0, 0);
        self.modules = [first as u8; BURST];
        let start = wide.and_then(
            #[inline(always)]
            |wide| {
                let like = Shape::read(packets.first()?.data(), Some)?;
                like.specialise(
                    #[inline(always)]
                    |like| Some(self.admit_run(&mut packets[..count], own, like, wide)),
                )
            },
        );
        for (packet, position) in packets.iter_mut().zip(0..count).skip(start.unwrap_or(0)) {
            let status = PacketState::status_of(packet);
            let switch = if status.is_plain(Phase::Arrived, Flags::FROM_HOST, mask) {
                Some(own)
            } else if status.is_plain(Phase::Arrived, Flags::NONE, mask) {
                let state = PacketState::known(packet);
                let module = u8::try_from(layout.first_module[usize::from(state.module)]).ok();
                (self.modules[position], redirected) =
                    (module.unwrap_or(0), redirected | 1 << position);
                let known = self.ingresses[place(state.ingress)].filter(|it| it.0 == state.ingress);
                module.and(known).map(|(_, switch)| switch)
            } else if status.is_plain(Phase::Recalled, Flags::NONE, Flags::NONE) {
                ways[position] = Progressor::recall(PacketState::known(packet));
                recalled |= 1 << position;
                continue;
            } else {
                None
            };
            let (key, data) = (&mut self.keys[position], packet.data());
            (self.lengths[position], self.statuses[position]) = (data.len() as u32, status);
            let Some(switch) = switch else {
                others |= 1 << position;
                continue;
            };
            if !key.parse_usual(data, switch, PortId(status.port()), wide) {
                others |= 1 << position;
            }
            key.add_state(status.connection());
        }
        let all = u64::MAX >> (BURST - count) & !recalled;
        let others = if first == NO_MODULE { all } else { others };
        let flags = self.statuses[..count].iter().fold(Flags::NONE, |all, it| all.and(it.flags()));
        (self.waiting, self.pending) = (all & !others, all & !others);
        (self.redirected, self.hashed) = (redirected, redirected);
        (self.is_remembered, self.traits) =
            (flags.has(Flags::REMEMBER), [Traits::default(); BURST]);
        others
    }

    /// Takes in the leading packets that are fresh from this switch's hosts and of like shape, as
    /// all usually are, and returns their number.
    #[inline(always)]
    fn admit_run(
        &mut self,
        packets: &mut [Packet],
        own: SwitchId,
        like: Shape,
        wide: Wide,
    ) -> usize {
        for (position, packet) in packets.iter_mut().enumerate() {
            let status = PacketState::status_of(packet);
            let (key, data) = (&mut self.keys[position], packet.data());
            if !status.is_plain(
                Phase::Arrived,
                Flags::FROM_HOST,
                Flags::FROM_HOST.and(Flags::METADATA),
            ) {
                return position;
            }
            let Some(shape) = like.of_like(data) else { return position };
            if key.shuffle(data, shape, own, PortId(status.port()), wide).is_none() {
                return position;
            }
            key.add_state(status.connection());
            (self.lengths[position], self.statuses[position]) = (data.len() as u32, status);
        }
        packets.len()
    }

    /// Takes in a staged packet whose key has been read.
    fn wait(&mut self, position: usize, packet: &mut Packet) {
        self.lengths[position] = packet.len() as u32;
        let (state, bit) = (PacketState::known(packet), 1 << position);
        (self.modules[position], self.statuses[position]) = (state.module, state.status());
        self.traits[position] = Traits::default().with_authority(state.flags.has(Flags::AUTHORITY));
        self.is_remembered |= state.flags.has(Flags::REMEMBER);
        self.redirected |= u64::from(!state.flags.has(Flags::FROM_HOST)) << position;
        (self.waiting, self.pending, self.hashed) =
            (self.waiting | bit, self.pending | bit, self.hashed | bit);
    }

    /// Takes in a packet that may have been changed, if it needs another pass.
    pub(super) fn rejoin(
        &mut self,
        position: usize,
        packet: &mut Packet,
        way: &mut Way,
        layout: &Layout,
    ) {
        if *way != Way::PASS {
            return;
        }
        let (state, data) = packet.known_extension::<PacketState>();
        if state.read_key(data, layout, &mut self.keys[position]) {
            self.wait(position, packet);
        } else {
            *way = Way::MALFORMED;
        }
    }
}
