//! FD.io's VPP 23.06, with a folder, a network namespace and a `/dev/shm` of its own.

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::Command;

use engine::Result;
use rules::space::protocol::{TCP, UDP};
use rules::{Action, Field, Module, Rule};
use wire::EtherAddr;

use crate::harness::{Harness, Input, Process, SINK};
use crate::workload::{Flow, Route};

/// What it calls ports 0 and 1.
const IN: &str = "Ethernet0";
const OUT: &str = "Ethernet1";
/// Hides two folders, and runs its arguments. VPP's files in the first would meet another VPP's and
/// stay behind. Through the second it would take Hyper-V's idle devices from their driver.
const CONFINE: &str = r#"for folder in /dev/shm /sys/bus/vmbus; do
    [ ! -d $folder ] || mount -t tmpfs none $folder || exit
done; exec "$@""#;
/// The graphs' addresses for port 1 and for the next hop.
pub const SENDER: EtherAddr = EtherAddr([2, 0, 0, 0, 1, 1]);
pub const NEXT_HOP: EtherAddr = EtherAddr([2, 0, 0, 0, 1, 2]);

/// The address that the pcap driver gives a port, and that cannot be changed. VPP routes only
/// frames that are sent to it.
pub const fn port_address(port: u8) -> EtherAddr {
    EtherAddr([2, b'p', b'c', b'a', b'p', port])
}

/// Commands that set it up for one kind of work.
pub struct Script(String);

impl Script {
    /// It routes from port 0 to port 1. The gateways are in 198.51.100.0/29.
    pub fn router(routes: &[Route]) -> Self {
        let mut text = format!(
            "set interface ip address {IN} 192.0.2.1/32\nset interface ip address {OUT} 198.51.100.6/29\n"
        );
        for gateway in Route::GATEWAYS {
            let _ = writeln!(text, "set ip neighbor {OUT} {gateway} {NEXT_HOP} static");
        }
        for Route { address, length, gateway } in routes {
            let _ = writeln!(text, "ip route add {address}/{length} via {gateway} {OUT}");
        }
        Self(text)
    }

    /// It routes likewise, and gives each of that many flows a port of `address`.
    pub fn nat(address: Ipv4Addr, flows: usize) -> Self {
        // The least is its default.
        let sessions = (flows + flows / 8).max(63 * 1024);
        let Self(router) = Self::router(&Route::FEW[..1]);
        Self(format!(
            "{router}nat44 plugin enable sessions {sessions}\nnat44 add address {address}\nset interface nat44 in {IN} out {OUT}\n"
        ))
    }

    /// It passes to port 1, unchanged, what a list of IPv4 five-tuples allows. As in Click, only
    /// TCP and UDP have ports.
    pub fn access_list(list: &Module) -> Self {
        let rules = Vec::from_iter(list.rules.iter().flat_map(entries)).join(" , ");
        Self(format!(
            "set interface l2 xconnect {IN} {OUT}\nset interface l2 xconnect {OUT} {IN}\n\
             set acl-plugin acl {rules}\nset acl-plugin interface {IN} input acl 0\n"
        ))
    }
}

/// A rule in the words of VPP's ACL plugin, for which protocol 0 is any.
fn entries(Rule { pattern, action, .. }: &Rule) -> Vec<String> {
    let prefix = |field: Field| {
        let side = pattern.get(field);
        format!("{}/{}", Ipv4Addr::from_bits(side.low as u32), side.prefix_len(field).unwrap_or(0))
    };
    let range = |field: Field| {
        let side = pattern.get(field);
        format!("{}-{}", side.low, side.high.min(field.max()))
    };
    let (source, destination) = (prefix(Field::NwSrc), prefix(Field::NwDst));
    let (from, to, protocols) =
        (range(Field::TpSrc), range(Field::TpDst), pattern.get(Field::NwProto));
    let verdict = if *action == Action::Next { "permit" } else { "deny" };
    let entry = |protocol: u128| {
        format!("{verdict} src {source} dst {destination} proto {protocol} sport {from} dport {to}")
    };
    if pattern.constrains(Field::TpSrc) || pattern.constrains(Field::TpDst) {
        [TCP, UDP]
            .map(u128::from)
            .into_iter()
            .filter(|&it| protocols.contains(it))
            .map(entry)
            .collect()
    } else {
        vec![entry(protocols.as_exact().unwrap_or(0))]
    }
}

/// The `vpp` program.
pub struct Vpp(PathBuf);

impl Vpp {
    /// The most packets in a vector. It fills one from the driver 32 at a time.
    pub const BURST: usize = 256;

    pub fn find(harness: &Harness) -> Result<Self, String> {
        let program = harness.settings.vpp.clone();
        let program = program.ok_or("VPP (give its `vpp` program with --vpp)")?;
        if nix::unistd::geteuid().is_root() {
            Ok(Self(program))
        } else {
            Err("VPP (its namespaces need root)".into())
        }
    }

    pub fn start(&self, harness: &Harness, script: &Script, input: &Input) -> Result<Process> {
        let command = self.command(harness, script, [&input.device(1), SINK], input.packets)?;
        Process::start("VPP", command, input.passing)?.warmed_by(input.packets)
    }

    /// What it sends when it is given the capture twice over, of which `passing` flows should pass.
    pub fn output_of(
        &self,
        harness: &Harness,
        script: &Script,
        flows: &[Flow],
        passing: usize,
    ) -> Result<Vec<Vec<u8>>> {
        let mut frames = harness.play_twice(flows, |devices, packets| {
            let command = self.command(harness, script, devices, flows.len())?;
            let mut vpp = Process::start("VPP", command, 0.0)?;
            vpp.wait_for(packets)?;
            // A signal would stop it with packets still on their way.
            vpp.allow_to_send(2 * passing as u64)
        })?;
        let senders = frames.iter_mut().filter_map(|frame| frame.get_mut(6..12));
        for sender in senders.filter(|sender| **sender == port_address(1).0) {
            sender.copy_from_slice(&SENDER.0);
        }
        Ok(frames)
    }

    fn command(
        &self,
        harness: &Harness,
        Script(script): &Script,
        [source, sink]: [&str; 2],
        packets: usize,
    ) -> Result<Command> {
        // Port 0 starts last, so that no packet meets half a configuration.
        let script = format!("set interface state {OUT} up\n{script}set interface state {IN} up\n");
        let (script, folder) = (harness.write("vpp.commands", &script)?, harness.path("vpp"));
        let (script, folder) = (script.display(), folder.display());
        // One thread, because a main thread that is frozen while it waits for a worker aborts.
        let core = harness.cores[0];
        let (pages, memory) = match harness.hugepages {
            true => ("default-hugepage", ""),
            false => ("default", "no-hugetlb no-shconf iova-mode va"),
        };
        let (buffers, heap) = (packets + 16_384, 768 + packets / 1000);
        let configuration = format!(
            "unix {{ nodaemon nosyslog runtime-dir {folder} exec {script} }}
             socksvr {{ socket-name {folder}/api.sock }}
             statseg {{ socket-name {folder}/stats.sock size 128M }}
             cpu {{ main-core {core} }}
             memory {{ main-heap-size {heap}M main-heap-page-size {pages} }}
             buffers {{ buffers-per-numa {buffers} page-size {pages} }}
             plugins {{ plugin default {{ disable }} plugin dpdk_plugin.so {{ enable }}
                        plugin acl_plugin.so {{ enable }} plugin nat_plugin.so {{ enable }} }}
             dpdk {{ no-pci telemetry file-prefix rte no-multi-seg no-tx-checksum-offload
                     {memory} vdev {source} vdev {sink} }}\n"
        );
        let mut command = Command::new("unshare");
        command.args(["--net", "--mount", "sh", "-c", CONFINE, "sh"]);
        command.arg(&self.0).arg("-c").arg(harness.write("vpp.conf", &configuration)?);
        Ok(command)
    }
}
