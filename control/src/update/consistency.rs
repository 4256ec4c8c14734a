//! The guarantee, as a check on what became of packets.

use std::collections::BTreeMap;

/// Packets that broke the guarantee.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Violations {
    /// Those that met neither the old policy nor the new, but a mixture.
    pub mixed: u64,
    /// Those that met the old policy, although an earlier packet of their flow met the new.
    pub regressed: u64,
}

impl Violations {
    /// Both kinds together.
    pub fn total(self) -> u64 {
        self.mixed + self.regressed
    }
}

impl std::ops::AddAssign for Violations {
    fn add_assign(&mut self, other: Self) {
        self.mixed += other.mixed;
        self.regressed += other.regressed;
    }
}

#[derive(Clone, Default, Hash)]
struct Flow {
    /// The numbers of the packets that only the old policy explains, and the first that only the new does.
    old: Vec<u64>,
    first_new: Option<u64>,
}

/// Checks the packets of one update, in any order.
#[derive(Clone, Default, Hash)]
pub struct ConsistencyCheck {
    flows: BTreeMap<usize, Flow>,
    mixed: u64,
}

impl ConsistencyCheck {
    /// Notes what `happened` to a packet, and what each policy would have done. Numbers rise in the
    /// order in which a flow's packets were sent.
    pub fn see<T: PartialEq>(
        &mut self,
        flow: usize,
        number: u64,
        happened: &T,
        [old, new]: [&T; 2],
    ) {
        let flow = self.flows.entry(flow).or_default();
        match (happened == old, happened == new) {
            (true, true) => {}
            (true, false) => flow.old.push(number),
            (false, true) => {
                flow.first_new = Some(flow.first_new.map_or(number, |it| it.min(number)))
            }
            (false, false) => self.mixed += 1,
        }
    }

    /// The violations so far.
    pub fn violations(&self) -> Violations {
        let late = |flow: &Flow| {
            let is_late = |&&old: &&u64| flow.first_new.is_some_and(|new| new < old);
            flow.old.iter().filter(is_late).count() as u64
        };
        Violations { mixed: self.mixed, regressed: self.flows.values().map(late).sum() }
    }
}
