//! The scan of a packet of which only the key is known.

use std::ops::ControlFlow;

use super::ending;
use crate::action::{MAX_VIAS, OwnsBytes, Program, Progress, Stop, Subject};
use crate::{Fate, Field, Key, ModuleId, Policy, PortId, RuleId, SwitchId, generate};

/// A key that programs can run on. It stands for a packet with at most one tag, which no meter drops
/// and no visit changes.
#[derive(Clone, Debug)]
pub struct KeyPacket {
    key: Key,
    /// A frame with that key, so that edits are the switch's own. Empty until the first of them.
    frame: Vec<u8>,
    vias: usize,
}

impl KeyPacket {
    /// A packet with this key.
    pub fn new(key: Key) -> Self {
        Self { key, frame: Vec::new(), vias: 0 }
    }

    /// Its key, as it now is.
    pub fn key(&self) -> &Key {
        &self.key
    }

    /// Runs a whole program.
    pub fn run<T>(&mut self, program: &Program<T>) -> Result<(), Stop> {
        let before = program.writes_bytes().then(|| self.read()).flatten();
        let mut from = 0;
        loop {
            match program.run(from, self) {
                Progress::Finished => break,
                Progress::Suspended { resume, .. } => from = resume,
                Progress::Stopped(stop) => return Err(stop),
            }
        }
        // Only changes are taken, since a key may hold what no frame does.
        if let Some((before, after)) = before.and_then(|before| Some((before, self.read()?))) {
            let changed = Field::ALL.into_iter().filter(|&it| before.get(it) != after.get(it));
            changed.for_each(|field| self.key.set(field, after.get(field)));
        }
        Ok(())
    }

    fn read(&mut self) -> Option<Key> {
        if self.frame.is_empty() {
            self.frame = match self.key.get(Field::DlType) {
                0 => generate::frame(&self.key, 0),
                _ => generate::exact_frame(&self.key, 0),
            };
        }
        Key::parse(&self.frame, SwitchId(0), PortId(0)).ok()
    }
}

impl OwnsBytes for KeyPacket {
    fn vector(&self) -> &Vec<u8> {
        &self.frame
    }

    fn vector_mut(&mut self) -> &mut Vec<u8> {
        &mut self.frame
    }
}

impl<T> Subject<T> for KeyPacket {
    fn write_metadata(&mut self, value: u64, mask: u64) {
        self.key.set_metadata(self.key.metadata() & !mask | value);
    }

    fn via(&mut self, _: &T) -> bool {
        self.vias += 1;
        self.vias <= MAX_VIAS
    }
}

impl Policy {
    /// The fate of a [packet with this key](KeyPacket), by linear scan. `visit` sees each rule that
    /// counts the packet.
    pub fn scan(&self, key: &Key, mut visit: impl FnMut(RuleId)) -> Fate {
        self.follow(key, |rule, _| visit(rule)).0
    }

    /// As [`Policy::scan`], but gives the key that each rule met, and the key at the end.
    pub fn follow(&self, key: &Key, mut visit: impl FnMut(RuleId, &Key)) -> (Fate, Key) {
        let (mut packet, mut next) = (KeyPacket::new(*key), ModuleId(0));
        for module in &self.modules {
            if module.id < next {
                continue;
            }
            let Some(index) = module.scan(&packet.key) else {
                return (Fate::NoMatch(module.id), packet.key);
            };
            let id = RuleId { module: module.id, index: index as u32 };
            visit(id, &packet.key);
            let action = &module.rules[index].action;
            if let Err(stop) = packet.run(action.program()) {
                return (Fate::Stopped(id, stop), packet.key);
            }
            match ending(action, id) {
                ControlFlow::Continue(module) => next = module,
                ControlFlow::Break(fate) => return (fate, packet.key),
            }
        }
        (Fate::Passed, packet.key)
    }
}
