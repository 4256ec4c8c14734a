//! Open vSwitch with its DPDK data path, in a folder and a network namespace of its own.

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use engine::Result;
use rules::space::protocol;
use rules::{Action, Field, FieldMatch, Match, Policy};
use tempfile::TempDir;

use crate::harness::{Harness, Input, Process, SINK, find_program};

const PACKAGE: &str = "openvswitch-switch-dpdk";
/// Its caches fill through a slow path that takes seconds for these rules.
const WARM_UP: Duration = Duration::from_secs(12);
/// Its rate drifts over seconds, so its best is looked for over more time than others get.
const TURN: Duration = Duration::from_secs(1);

pub struct Ovs {
    switch: PathBuf,
    database: PathBuf,
}

/// The switch, and what must outlive it.
struct Running {
    switch: Process,
    _database: Process,
    _folder: TempDir,
}

pub(super) fn command(program: impl AsRef<std::ffi::OsStr>, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.envs(
        ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"].map(|name| (name, folder)),
    );
    command
}

pub(super) fn tool(program: &str, folder: &Path, arguments: &[&str]) -> Result<()> {
    let output = command(program, folder)
        .args(arguments)
        .output()
        .map_err(|error| format!("cannot run {program}: {error}"))?;
    if output.status.success() {
        Ok(())
    } else {
        Err(format!("{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim()).into())
    }
}

/// A server of an empty database, and the new folder that it is in.
pub(super) fn database(program: &Path) -> Result<(Process, TempDir)> {
    let folder = TempDir::with_prefix("detent-")
        .map_err(|error| format!("cannot make a temporary folder: {error}"))?;
    tool("ovsdb-tool", folder.path(), &["create"])?;
    let mut serve = command(program, folder.path());
    serve.arg("--remote=punix:db.sock");
    Ok((Process::start("ovsdb-server", serve, 0.0)?, folder))
}

impl Ovs {
    /// It is fixed when Open vSwitch is built.
    pub const BURST: usize = 32;

    pub fn find() -> Result<Self, String> {
        let found = Self {
            switch: find_program("ovs-vswitchd-dpdk", PACKAGE)?,
            database: find_program("ovsdb-server", PACKAGE)?,
        };
        if nix::unistd::geteuid().is_root() {
            Ok(found)
        } else {
            Err("Open vSwitch (its network namespace needs root)".into())
        }
    }

    /// Its rate in each of some turns, one after another. It is never frozen, since that slows it;
    /// so nothing else may run on its core meanwhile.
    pub fn rates(&self, harness: &Harness, policy: &Policy, input: &Input) -> Result<Vec<f64>> {
        let mut running = self.start(harness, policy, input)?;
        running.switch.wait_for(1)?;
        std::thread::sleep(WARM_UP);
        (0..harness.settings.rounds).map(|_| running.switch.rate(TURN)).collect()
    }

    /// A switch that holds `policy`, with no tunnel and its signature match cache on.
    fn start(&self, harness: &Harness, policy: &Policy, input: &Input) -> Result<Running> {
        let flows = harness.write("ovs.flows", &flows(policy)?)?;
        let (database, folder) = database(&self.database)?;
        let path = folder.path();

        let [measured, other] = harness.cores;
        let settings = [
            "dpdk-init=true".into(),
            "smc-enable=true".into(),
            // No flow should expire during the run.
            "max-idle=600000".into(),
            format!("pmd-cpu-mask={:x}", 1u128 << (measured % 128)),
            format!("dpdk-extra=\"-l {other} {}\"", harness.memory().join(" ")),
        ];
        let settings = settings.map(|setting: String| format!("other_config:{setting}"));
        let start =
            ["--retry", "--timeout=20", "--no-wait", "init", "--", "set", "Open_vSwitch", "."];
        tool(
            "ovs-vsctl",
            path,
            &start.into_iter().chain(settings.iter().map(String::as_str)).collect::<Vec<_>>(),
        )?;

        // A bridge makes a tap device, which must not appear on the machine.
        let mut run = command("unshare", path);
        run.arg("--net").arg(&self.switch).arg("--pidfile");
        let switch = Process::start("Open vSwitch", run, input.passing)?;
        let vsctl = |line: &str| {
            tool("ovs-vsctl", path, &line.split(' ').collect::<Vec<_>>())
                .map_err(|error| switch.failure(error.message()))
        };
        vsctl("--timeout=60 add-br br0 -- set bridge br0 datapath_type=netdev fail_mode=secure")?;
        tool(
            "ovs-ofctl",
            path,
            &["-O", "OpenFlow14", "--bundle", "add-flows", "br0", &flows.to_string_lossy()],
        )?;
        for (number, device) in [(1, input.device(1).as_str()), (2, SINK)] {
            vsctl(&format!(
                "--timeout=60 add-port br0 p{number} -- set Interface p{number} type=dpdk ofport_request={number} options:dpdk-devargs={device}"
            ))?;
        }
        // Its fastest lookup, where the processor and the build have it.
        let _ = tool(
            "ovs-appctl",
            path,
            &["dpif-netdev/subtable-lookup-prio-set", "avx512_gather", "3"],
        );
        Ok(Running { switch, _database: database, _folder: folder })
    }
}

/// Every way to pick one text from each list, joined.
fn product(lists: &[Vec<String>]) -> Vec<String> {
    lists.iter().fold(vec![String::new()], |starts, list| {
        starts
            .iter()
            .flat_map(|start| list.iter().map(move |part| format!("{start}{part},")))
            .collect()
    })
}

/// A box as OpenFlow matches, which have no ranges and no ports without a protocol.
fn matches(pattern: &Match) -> Result<Vec<String>> {
    let mut lists = Vec::new();
    let has_ports = pattern.constrains(Field::TpSrc) || pattern.constrains(Field::TpDst);
    if has_ports && !pattern.constrains(Field::NwProto) {
        lists.push(
            [protocol::TCP, protocol::UDP, protocol::SCTP]
                .map(|number| format!("nw_proto={number}"))
                .into(),
        );
    }
    for (field, side) in pattern.iter() {
        let show = |part: FieldMatch| match (field, part.low, part.mask & field.max()) {
            (Field::DlType | Field::NwProto, value, _) if part.as_exact().is_some() => {
                Ok(format!("{}={value}", field.name()))
            }
            (Field::NwSrc | Field::NwDst, value, mask) => Ok(format!(
                "{}={}/{}",
                field.name(),
                Ipv4Addr::from_bits(value as u32),
                Ipv4Addr::from_bits(mask as u32)
            )),
            (Field::TpSrc | Field::TpDst, value, mask) => {
                Ok(format!("{}={value:#x}/{mask:#x}", field.name()))
            }
            _ => Err(format!(
                "the comparison with Open vSwitch takes IPv4 five-tuples, not this {}",
                field.name()
            )),
        };
        lists.push(side.ternaries().map(show).collect::<Result<_, _>>()?);
    }
    Ok(product(&lists))
}

/// The policy as OpenFlow tables, in which every target is port 2.
pub(super) fn flows(policy: &Policy) -> Result<String> {
    let go_to = |least: u16| {
        let mut tables = policy.modules.iter().map(|module| u16::from(module.id.0));
        format!("goto_table:{}", tables.find(|&table| table >= least).unwrap_or(least))
    };
    let mut text = String::new();
    for module in &policy.modules {
        if module.rules.len() > usize::from(u16::MAX) {
            return Err("Open vSwitch has only 65,535 priorities".into());
        }
        // Routes of one length never overlap. Any other list needs a priority for each rule.
        let is_routes = module.rules.iter().all(|rule| matches!(rule.action, Action::Forward(_)));
        for (&index, rank) in module.ranking().iter().rev().zip(1u32..) {
            let rule = &module.rules[index as usize];
            let action = match rule.action {
                Action::Drop => "drop".into(),
                Action::Next => go_to(u16::from(module.id.0) + 1),
                Action::Goto(target) => go_to(target.0.into()),
                Action::Output(_) | Action::Forward(_) => "output:2".into(),
                Action::Reject | Action::List(_) => {
                    return Err(
                        format!("Open vSwitch is not measured with `{}`", rule.action).into()
                    );
                }
            };
            for fields in matches(&rule.pattern)? {
                let _ = writeln!(
                    text,
                    "table={},priority={},{fields}actions={action}",
                    module.id,
                    if is_routes { rule.priority.0 } else { rank }
                );
            }
        }
    }
    Ok(text)
}
