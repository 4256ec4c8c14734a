//! A connection, as the `table` handler and a trace show it.

use std::fmt;
use std::net::SocketAddr;

use engine::Time;
use engine::flows::{Family, Flow};
use wire::{ipv4, ipv6};

use super::connection::Connection;
use super::tcp::Stage;
use super::tracker::protocol_of;

pub struct Row {
    protocol: u8,
    /// The opener first.
    ends: [SocketAddr; 2],
    stage: Stage,
    pub expires: Time,
}

impl Row {
    pub fn of<A: Family<W>, const W: usize>(flow: &Flow<Connection, W>) -> Self {
        let (addresses, rest) = (A::addresses(&flow.keys()[0]), flow.keys()[0][W - 1]);
        let ports = [(rest >> 16) as u16, rest as u16];
        let opener = usize::from(flow.value.opener);
        Self {
            protocol: protocol_of(&flow.keys()[0]),
            ends: [opener, 1 - opener]
                .map(|end| SocketAddr::new(addresses[end].into(), ports[end])),
            stage: flow.value.state.stage,
            expires: flow.expires(),
        }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.protocol {
            ipv4::TCP => f.write_str("tcp"),
            ipv4::UDP => f.write_str("udp"),
            ipv4::ICMP | ipv6::ICMP => f.write_str("ping"),
            number => write!(f, "{number}"),
        }?;
        let stage = match self.stage {
            Stage::SynSent if self.protocol == ipv4::TCP => "syn-sent",
            Stage::SynSent => "unanswered",
            Stage::SynReceived => "syn-received",
            Stage::Established => "established",
            Stage::Closing => "closing",
            Stage::Finished => "finished",
            Stage::Reset => "reset",
        };
        write!(f, " {} {} {stage}", self.ends[0], self.ends[1])
    }
}
