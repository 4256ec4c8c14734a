//! The megaflows that Open vSwitch makes for some packets.
//!
//! Its `dummy` data path is the userspace one with ports that exist only in its memory, so this
//! needs neither root nor DPDK, and no packet leaves the process.

use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use engine::Result;
use rules::{Key, Policy, generate};
use serde_json::{Value, json};

use super::ovs::{command, database, flows, tool};
use crate::harness::{Harness, Process, find_program};

/// It starts with a limit of 10,000 megaflows, which must not come into play.
pub const MAX_HEADERS: usize = 8192;
const PACKAGE: &str = "openvswitch-switch";
const PATIENCE: Duration = Duration::from_secs(60);
/// A port drops what is beyond 100 waiting packets, so each batch is waited for.
const BATCH: usize = 32;

pub struct Megaflows {
    switch: PathBuf,
    database: PathBuf,
}

/// What `ovs-appctl` does, without a process for each command.
fn call(socket: &UnixStream, method: &str, params: &[String]) -> Result<String> {
    let failed = |error: serde_json::Error| format!("Open vSwitch, {method}: {error}");
    let request = json!({ "method": method, "params": params, "id": 0 });
    serde_json::to_writer(std::io::BufWriter::new(socket), &request).map_err(failed)?;
    let mut replies =
        serde_json::Deserializer::from_reader(std::io::BufReader::new(socket)).into_iter::<Value>();
    let reply = replies.next().transpose().map_err(failed)?.unwrap_or_default();
    let result = reply["result"].as_str().map(String::from);
    result.ok_or_else(|| format!("Open vSwitch refused {method}: {}", reply["error"]).into())
}

/// A number in the output of `dpctl/show`.
fn statistic(shown: &str, label: &str) -> Result<usize> {
    let word = shown.split_once(label).and_then(|(_, after)| after.split_whitespace().next());
    let number = word.and_then(|word| word.parse().ok());
    number.ok_or_else(|| format!("Open vSwitch does not show `{label}`").into())
}

impl Megaflows {
    pub fn find() -> Result<Self, String> {
        let switch = find_program("ovs-vswitchd", PACKAGE)?;
        Ok(Self { switch, database: find_program("ovsdb-server", PACKAGE)? })
    }

    /// How many it holds after a packet with each header, or else why it cannot take the policy.
    pub fn count(
        &self,
        harness: &Harness,
        policy: &Policy,
        headers: &[Key],
    ) -> Result<Result<usize, String>> {
        let flows = match flows(policy) {
            Ok(flows) => harness.write("ovs.flows", &flows)?,
            Err(error) => return Ok(Err(format!("Open vSwitch ({})", error.message()))),
        };
        let (_database, folder) = database(&self.database)?;
        let (path, control) = (folder.path(), folder.path().join("control"));
        let vsctl = |line: &str| tool("ovs-vsctl", path, &Vec::from_iter(line.split(' ')));
        vsctl(
            "--retry --timeout=20 --no-wait init -- set Open_vSwitch . other_config:max-idle=600000",
        )?;
        let mut run = command(&self.switch, path);
        run.args(["--enable-dummy=override", "--disable-system", "--disable-system-route"]);
        run.arg(format!("--unixctl={}", control.display()));
        let switch = Process::start("Open vSwitch", run, 0.0)?;
        vsctl(
            "--timeout=60 add-br br0 -- set bridge br0 datapath_type=dummy fail_mode=secure \
             -- add-port br0 p1 -- set Interface p1 type=dummy ofport_request=1 \
             -- add-port br0 p2 -- set Interface p2 type=dummy ofport_request=2",
        )
        .map_err(|error| switch.failure(error.message()))?;
        let load = ["-O", "OpenFlow14", "--bundle", "add-flows", "br0", &flows.to_string_lossy()];
        if let Err(error) = tool("ovs-ofctl", path, &load) {
            return Ok(Err(format!("Open vSwitch ({})", error.message())));
        }

        let socket = UnixStream::connect(&control)
            .and_then(|socket| socket.set_read_timeout(Some(PATIENCE)).map(|()| socket))
            .map_err(|error| switch.failure(format_args!("takes no commands: {error}")))?;
        // Nothing is then evicted, however slow the machine.
        call(&socket, "revalidator/pause", &[])?;
        let (mut sent, mut held) = (0, 0);
        for batch in headers.chunks(BATCH) {
            let frames = batch.iter().map(|key| hex::encode(generate::frame(key, 64)));
            let params = Vec::from_iter(["p1".to_owned()].into_iter().chain(frames));
            call(&socket, "netdev-dummy/receive", &params)?;
            sent += batch.len();
            let started = Instant::now();
            held = loop {
                let shown = call(&socket, "dpctl/show", &[])?;
                if statistic(&shown, "hit:")? + statistic(&shown, "missed:")? == sent {
                    break statistic(&shown, "flows:")?;
                }
                if started.elapsed() > PATIENCE {
                    return Err(switch.failure("has not looked up every packet"));
                }
            };
        }
        Ok(Ok(held))
    }
}
