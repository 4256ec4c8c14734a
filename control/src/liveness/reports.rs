//! Which fabric ports each switch has last said are up.

use std::collections::BTreeMap;

use rules::{PortId, SwitchId};
use wire::link_report::Report;

use crate::network::{Attachment, Link};

/// The latest report of each switch. A switch that has not been heard of has no port up.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Reports(BTreeMap<SwitchId, (u32, Vec<u8>)>);

impl Reports {
    /// Whether the switch last said that this port was up.
    pub fn is_up(&self, end: Attachment) -> bool {
        let byte = |(_, ports): &(u32, Vec<u8>)| ports.get(usize::from(end.port.0 / 8)).copied();
        self.0.get(&end.switch).and_then(byte).is_some_and(|byte| byte >> (end.port.0 % 8) & 1 != 0)
    }

    /// Whether both ends say so. A dead switch's last word is thus overruled by its neighbours'.
    pub fn is_usable(&self, link: &Link) -> bool {
        link.ends.into_iter().all(|end| self.is_up(end))
    }

    pub(super) fn all(&self) -> impl Iterator<Item = Report<'_>> {
        self.0.iter().map(|(switch, (sequence, ports))| Report {
            switch: switch.0,
            sequence: *sequence,
            ports,
        })
    }

    /// Makes this switch's next report.
    pub(super) fn issue(&mut self, own: SwitchId, up: impl Iterator<Item = PortId>) {
        let (sequence, ports) = self.0.entry(own).or_default();
        *sequence = sequence.saturating_add(1);
        ports.clear();
        for PortId(port) in up {
            let byte = usize::from(port / 8);
            ports.resize(ports.len().max(byte + 1), 0);
            ports[byte] |= 1 << (port % 8);
        }
    }

    /// Takes a report that a neighbour passed on, and says whether anything changed.
    pub(super) fn merge(&mut self, report: Report, own: SwitchId) -> bool {
        let (sequence, ports) = self.0.entry(SwitchId(report.switch)).or_default();
        if (report.sequence, report.ports) <= (*sequence, ports) {
            return false;
        }
        if report.switch == own.0 {
            // This switch said that before a restart, so the present must outrank it.
            let before = std::mem::replace(sequence, report.sequence.saturating_add(1));
            return before != *sequence;
        }
        (*sequence, *ports) = (report.sequence, report.ports.to_vec());
        true
    }
}
