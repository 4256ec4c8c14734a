//! A switch of a reactive network: `graphs/openflow.click`, with the network file's ports.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::time::Duration;

use control::Network;
use control::network::Device;
use engine::lang::words::quote;
use engine::{Diagnostic, Result};
use rules::replacement::Strategy;
use rules::{PortId, SwitchId};
use text::Source;

use crate::deployment::extension::datapath;

/// The highest port number of an OpenFlow switch.
const MAX_PORT: u16 = 255;

/// A switch's graph, with these ports in place of those that `base` wires to `out`.
pub fn reactive_graph(base: &Source, devices: &BTreeMap<PortId, Device>) -> Result<Source> {
    let last = devices.keys().next_back().map_or(0, |port| port.0);
    if last > MAX_PORT {
        return Err(Diagnostic::new(format!("a reactive switch has no port {last}"))
            .help(format!("number its ports up to {MAX_PORT}")));
    }
    let is_port = |line: &str| line.starts_with("out[") && !line.starts_with("out[0]");
    let kept = base.text().lines().map(|line| if is_port(line) { "" } else { line });
    let mut text = Vec::from_iter(kept).join("\n");
    for number in 1..=last {
        let device = match devices.get(&PortId(number)) {
            Some(Device::Dpdk(name)) => Some(quote(name.as_bytes())),
            Some(Device::Interface(name)) => Some(format!("0, {}", quote(name.as_bytes()))),
            None => None,
        };
        let port = device.map_or("Discard".into(), |device| {
            format!("port{number} :: Port({number}, {device}) -> tables")
        });
        let _ = write!(text, "\nout[{number}] -> {port};");
    }
    Ok(Source::new(base.name(), text + "\n"))
}

/// A strategy, as the arguments of `FlowTables`.
fn replacement_arguments(strategy: &Strategy) -> String {
    let time = |time: Duration| format!("{}.{:09}s ", time.as_secs(), time.subsec_nanos());
    let mut text = format!("REPLACEMENT {}, T_MAX {}", strategy.kind, time(strategy.t_max));
    for flow in &strategy.periodic {
        let (period, active, start) = flow.schedule.parts();
        let times = String::from_iter([period, active].into_iter().chain(start).map(time));
        let _ = write!(text, ", PERIODIC {times}\"{}\"", flow.pattern);
    }
    text
}

/// The definitions that give that graph its identity, and the network's cache as its table.
/// `cache` replaces the size.
pub fn reactive_definitions(
    network: &Network,
    switch: SwitchId,
    cache: Option<usize>,
) -> Vec<(String, String)> {
    let cache = cache.unwrap_or(network.settings.cache.capacity);
    let definitions = [
        ("DPID", datapath(switch, network.switch(switch).address).to_string()),
        // One more flow sends the misses.
        ("FLOWS", (cache + 1).min(control::CacheLimits::MAX_CAPACITY).to_string()),
        ("TABLE_ARGS", replacement_arguments(&network.settings.replacement)),
    ];
    definitions.map(|(name, value)| (name.to_owned(), value)).to_vec()
}
