//! The ports of a switch: their coming and going, and their configuration.

use std::time::Duration;

use wire::openflow::{ErrorCode, Message, Port, PortMod, PortNumber, Xid};

use super::datapath::Datapath;
use super::error::Result;
use super::sessions::Peers;
use super::switch::Switch;

const PORT_CONFIG: u32 = Port::DOWN | Port::NO_RECEIVE | Port::NO_FORWARD | Port::NO_PACKET_IN;

impl<D: Datapath> Switch<D> {
    /// Tells the groups and the controllers of a change.
    fn announce(&mut self, reason: u8, port: Port, peers: &mut impl Peers) {
        let is_down = port.state & Port::LINK_DOWN != 0 || port.config & Port::DOWN != 0;
        self.groups.set_port(port.number, !is_down && reason != Port::DELETED, &mut self.datapath);
        let message = Message::PortStatus(reason, port);
        for (id, _) in self.sessions.listeners(|masks| masks.port_status, reason) {
            peers.send(id, Xid(0), &message);
        }
    }

    /// A port has come, or its description has changed. Its configuration is the controllers'.
    pub fn set_port(&mut self, mut port: Port, now: Duration, peers: &mut impl Peers) {
        let old = self.ports.remove(&port.number);
        let (reason, since) =
            old.as_ref().map_or((Port::ADDED, now), |old| (Port::MODIFIED, old.1));
        port.config = old.as_ref().map_or(0, |old| old.0.config);
        self.ports.insert(port.number, (port.clone(), since));
        if old.is_none_or(|old| old.0 != port) {
            self.announce(reason, port, peers);
        }
    }

    /// A port has gone.
    pub fn remove_port(&mut self, number: PortNumber, peers: &mut impl Peers) {
        if let Some((port, _)) = self.ports.remove(&number) {
            self.datapath.configure_port(number, 0);
            self.announce(Port::DELETED, port, peers);
        }
    }

    pub(super) fn change_port(&mut self, change: &PortMod, peers: &mut impl Peers) -> Result {
        let (port, _) = self.ports.get_mut(&change.number).ok_or(ErrorCode::BAD_PORT_TO_MODIFY)?;
        let config = port.config & !change.mask | change.config & change.mask;
        if change.address != port.address {
            return Err(ErrorCode::BAD_HARDWARE_ADDRESS);
        } else if config & !PORT_CONFIG != 0 {
            return Err(ErrorCode::BAD_PORT_CONFIG);
        } else if change.advertise != 0 {
            return Err(ErrorCode::BAD_ADVERTISE);
        }
        if std::mem::replace(&mut port.config, config) != config {
            let port = port.clone();
            self.datapath.configure_port(port.number, config);
            self.announce(Port::MODIFIED, port, peers);
        }
        Ok(())
    }
}
