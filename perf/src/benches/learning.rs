//! `learning`: a campus fills with hosts, in the in-process network.
//!
//! Each host sends one packet, a millisecond after the last, so every host is a message of its own to
//! the controller and to each switch. The time is that of all switches and the controller together.

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use control::Network;
use control::campus::GATEWAY_ETHER;
use engine::Result;
use fabric::{Fabric, Options};
use text::Source;
use wire::{EtherAddr, arp};

use crate::harness::Harness;
use crate::{Comparison, Report};

const SWITCHES: usize = 10;
const PORTS_A_SWITCH: usize = 20;
const PORTS: usize = SWITCHES * PORTS_A_SWITCH;
/// The first and the last of these shares of the hosts are compared.
const SHARES: usize = 10;

/// A ring, with a subnet for each switch.
fn network() -> Result<Network> {
    let mut text = String::new();
    for switch in 0..SWITCHES {
        let next = (switch + 1) % SWITCHES;
        let _ = writeln!(
            text,
            "[[switch]]\nname = 's{switch}'\n[[link]]\nbetween = ['s{switch}', 's{next}']"
        );
        let _ = writeln!(
            text,
            "[[subnet]]\nname = 'n{switch}'\nprefix = '10.{switch}.0.0/16'\ngateway = '10.{switch}.0.1'"
        );
    }
    for port in 0..PORTS {
        let switch = port % SWITCHES;
        let _ = writeln!(
            text,
            "[[port]]\nname = 'p{port}'\nswitch = 's{switch}'\nsubnet = 'n{switch}'"
        );
    }
    Network::parse(&Source::new("learning.toml", text), &|_| Err("it has no rule file".into()))
}

/// A host's question for its gateway.
fn first_packet(host: usize) -> [u8; arp::FRAME] {
    let (switch, [a, b, c, d]) = ((host % SWITCHES) as u8, (host as u32).to_be_bytes());
    let [high, low] = ((host / SWITCHES + 2) as u16).to_be_bytes();
    let own = (EtherAddr([2, 0, a, b, c, d]), Ipv4Addr::new(10, switch, high, low));
    arp::frame(
        arp::REQUEST,
        EtherAddr::BROADCAST,
        own,
        (GATEWAY_ETHER, Ipv4Addr::new(10, switch, 0, 1)),
    )
}

/// The microseconds and the control bytes that one host took.
struct Cost {
    time: f64,
    bytes: f64,
}

/// The cost in each share of the hosts.
fn fill(hosts: usize) -> Result<Vec<Cost>> {
    let mut fabric = Fabric::start(network()?, Options::default())?;
    let (share, mut costs) = (hosts / SHARES, Vec::new());
    fabric.take_channel_load();
    for first in (0..hosts).step_by(share) {
        let started = Instant::now();
        for host in first..first + share {
            fabric.send(host % PORTS, &first_packet(host));
            fabric.advance_to(fabric.now() + Duration::from_millis(1));
        }
        fabric.converge();
        let time = started.elapsed().as_secs_f64() * 1e6 / share as f64;
        costs.push(Cost { time, bytes: fabric.take_channel_load().bytes as f64 / share as f64 });
        fabric.take_deliveries();
    }
    let known =
        fabric.network().switches.iter().map(|it| fabric.agent(it.id).learnt().iter().count());
    if known.chain([fabric.controller().learnt_hosts().count()]).any(|count| count != hosts) {
        return Err(format!("not every switch has learnt all {hosts} hosts").into());
    }
    match fabric.finish()?.configurations {
        0 => Ok(costs),
        sent => Err(format!("learning made the controller send {sent} configurations").into()),
    }
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let hosts = if harness.settings.quick { 1_000 } else { 50_000 };
    let rounds =
        (0..harness.settings.rounds.min(3)).map(|_| fill(hosts)).collect::<Result<Vec<_>>>()?;
    type Measure = fn(&Cost) -> f64;
    let measures: [(_, _, Measure); 2] =
        [("time", "µs", |it| it.time), ("control bytes", "bytes", |it| it.bytes)];
    for (what, unit, measure) in measures {
        let [last, first] =
            [SHARES - 1, 0].map(|it| Vec::from_iter(rounds.iter().map(|all| measure(&all[it]))));
        let work =
            format!("{what} for each of the last tenth of {hosts} hosts, on {SWITCHES} switches");
        report
            .add(Comparison::of(work, "the first tenth", [&last, &first], unit).lower_is_better());
    }
    Ok(())
}
