//! Moving hosts between the ports of a running lab.

use control::Network;
use engine::{Diagnostic, Result};

use super::{Lab, Status, hosts};

impl Lab {
    /// Has two hosts trade ports, as if their cables had been exchanged. Each keeps its addresses
    /// and its connections, and announces itself by ARP or neighbour discovery.
    pub fn swap(&self, network: &Network, names: [&str; 2]) -> Result<Status> {
        self.recorded()?;
        let _lock = self.folder.lock()?;
        let mut status = self.recorded()?;
        let moved = [network.find_host(names[0])?, network.find_host(names[1])?];
        if !network.hosts.iter().map(|it| &it.name).eq(status.hosts.iter().map(|it| &it.name)) {
            return Err(Diagnostic::new("the file's hosts have changed since the lab came up")
                .help("undo that, or bring the lab down and up again"));
        }
        if moved[0] == moved[1] {
            return Err(Diagnostic::new("a host cannot trade ports with itself")
                .help("name two hosts; declare a spare socket as one"));
        }
        let [first, second] = moved.map(|host| &status.hosts[host].netns);
        first.ip(&format!("link set eth0 down\nlink set eth0 name moving netns {second}\n"))?;
        second.ip(&format!("link set eth0 netns {first}\nlink set moving name eth0\n"))?;
        hosts::reconnect(network, &status.hosts, &moved)?;
        for port in status.switches.iter_mut().flat_map(|switch| &mut switch.ports) {
            if let Some(which) = names.iter().position(|name| *name == port.to) {
                port.to = names[1 - which].into();
            }
        }
        self.folder.save(&status)?;
        self.status()
    }
}
