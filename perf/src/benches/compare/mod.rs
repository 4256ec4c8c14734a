//! `compare`: the DIFANE paper's Figures 8 and 9, between processes on DPDK ports.
//!
//! The tester offers the new flows of a `workload` at one rate after another, whatever becomes of
//! them. The `network` is in turn a wire, DIFANE's two switches, and a switch with a reactive
//! controller. `sweep` measures each, and `results` lays them out.

mod network;
mod results;
mod sweep;
mod workload;

use std::time::Duration;

use engine::{Diagnostic, Result};
use rules::PortId;

use self::network::{Controller, Mode, Network};
use self::sweep::Testbed;
use self::workload::Workload;
use crate::cabled::{Eal, Host, Memif, PortTester, Traffic};
use crate::harness::Harness;
use crate::tester::Tester;
use crate::workload::write_capture;
use crate::{Report, Settings};

/// The rate of the paper's Figure 8, with which every sweep begins.
const LIGHT_RATE: u32 = 100;
/// The rates that stay in a sweep whatever the direct run carried.
const FEWEST_RATES: usize = 3;

fn usual_rates(settings: &Settings, limit: f64) -> Vec<u32> {
    let steps: &[u32] = if settings.quick { &[1, 3] } else { &[1, 2, 5] };
    let rates = (3..=8).flat_map(|power| steps.iter().map(move |step| step * 10u32.pow(power)));
    let rates = [LIGHT_RATE].into_iter().chain(rates).enumerate();
    rates
        .filter(|&(nth, rate)| nth < FEWEST_RATES || f64::from(rate) <= limit)
        .map(|it| it.1)
        .collect()
}

/// Refuses a controller that would deliver nothing.
fn check_controller(controller: &Controller, settings: &Settings, cables: usize) -> Result<()> {
    let name = controller.name();
    if matches!(controller, Controller::Ovs | Controller::OsKen) && cables == 1 {
        return Err(Diagnostic::new(format!(
            "{name} sends no packet back by the port that it came in by"
        ))
        .help("use two cables"));
    }
    if matches!(controller, Controller::OsKen)
        && (settings.pcap.is_some() || !settings.rules.is_empty())
    {
        return Err(Diagnostic::new("the os-ken application knows only the built-in flows").help(
            "leave out --rules and --pcap, or give a command that runs your own application",
        ));
    }
    Ok(())
}

/// Reaches both machines, and starts the tester.
fn set_up(harness: &Harness, workload: &Workload, controller: Controller) -> Result<Testbed> {
    let (settings, test) = (harness.settings, &harness.settings.port_test);
    let (here, there) =
        (Host::here(&settings.detent, test)?, Host::under_test(&settings.detent, test)?);
    let is_one_machine = here.facts.boot == there.facts.boot;
    let (devices, ports) = if test.tester.ports.is_empty() {
        if !is_one_machine {
            return Err(Diagnostic::new(
                "the machine under test is another, so cables must lead to it",
            )
            .help("name their ports with --tester-ports and --switch-ports"));
        }
        let cables =
            [0, 1].map(|number| Memif { socket: here.path(&format!("{number}.memif")), number });
        cables.iter().map(|cable| (cable.server(), cable.client())).unzip()
    } else {
        (test.tester.ports.clone(), test.switch.ports.clone())
    };
    let taken = if is_one_machine { &test.switch.cores[..] } else { &[] };
    let cores = test.tester.choose_cores(&here.facts, 1, taken)?;
    let taken = if is_one_machine { &cores[..] } else { &[] };
    let network = Network::new(there, test, controller, ports, taken, workload)?;
    let is_crowded = taken.iter().any(|core| network.cores.contains(core));
    let mut eal = Eal {
        workers: cores.iter().map(|&core| vec![core]).collect(),
        devices,
        more: test.tester.eal.clone(),
        ..Eal::default()
    };
    // A user's virtual cable may have a program of its own on these cores.
    eal.yields = is_crowded || eal.has_users_ports() && !eal.has_pci();
    let traffic = Traffic {
        descriptors: settings.graph_test.descriptors,
        long_flow: Some(workload.long_flow.clone()),
        ..Traffic::default()
    };
    let capture = here.path("flows.pcap");
    write_capture(capture.as_ref(), workload.frames.iter().map(Vec::as_slice), Duration::ZERO)?;
    let mut tester = PortTester::start(here, &eal, traffic)?;
    tester.configure(&format!("FILE \"{capture}\", SIZE 64, FLOWSIZE 1, RENUMBER false"))?;
    let counts_hits = !settings.rules.is_empty();
    let (trial, quick) = (settings.graph_test.trial, settings.quick);
    Ok(Testbed {
        network,
        tester,
        tester_cores: cores,
        is_one_machine,
        is_crowded,
        counts_hits,
        trial,
        quick,
    })
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let (settings, test) = (harness.settings, &harness.settings.port_test);
    let cables = if test.tester.ports.is_empty() { 2 } else { test.tester.ports.len() };
    let controller = Controller::parse(test.controller.as_deref())?;
    check_controller(&controller, settings, cables)?;
    let workload = Workload::new(settings, PortId(cables as u16))?;
    let mut testbed = set_up(harness, &workload, controller)?;

    testbed.start(Mode::Direct)?;
    report.machine.ports = testbed.tester.describe_ports()?;
    report.key("hardware_timestamps", testbed.tester.has_hardware_timestamps()?);
    let limit = testbed.limit()?;
    let rates =
        if test.rates.is_empty() { usual_rates(settings, limit) } else { test.rates.clone() };
    let direct = testbed.sweep(Mode::Direct, &rates)?;
    let mut measure = |mode| testbed.start(mode).and_then(|()| testbed.sweep(mode, &rates));
    let (difane, reactive) = (measure(Mode::Difane)?, measure(Mode::Reactive)?);
    results::tell(report, &testbed, &workload, limit, [direct, difane, reactive]);
    Ok(())
}
