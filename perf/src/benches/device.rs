//! `device`: the throughput and latency of whatever is cabled to the tester's ports, after RFC 2544.

use engine::{Diagnostic, Result};

use super::frame_sizes::{self, Method};
use crate::Report;
use crate::cabled::{Eal, Host, PortTester, Stamping, Traffic};
use crate::harness::Harness;
use crate::report::say;
use crate::table::short;
use crate::tester::Tester;

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let (test, ports) = (&settings.graph_test, &settings.port_test);
    if ports.tester.ports.is_empty() {
        return Err("no port was named".into());
    }
    let (arguments, words) = frame_sizes::traffic(harness, None, ports.list.as_deref())?;
    let host = Host::here(&settings.detent, ports)?;
    let cores = ports.tester.choose_cores(&host.facts, 1, &[])?;
    let mut eal = Eal {
        workers: cores.iter().map(|&core| vec![core]).collect(),
        devices: ports.tester.ports.clone(),
        more: ports.tester.eal.clone(),
        ..Eal::default()
    };
    // What is behind a virtual port runs on this machine, perhaps on these cores.
    eal.yields = !eal.has_pci();
    let traffic = Traffic {
        stamping: ports.stamping,
        longest: test.sizes.iter().copied().max().unwrap_or(0),
        descriptors: test.descriptors,
        long_flow: None,
    };
    let mut tester = PortTester::start(host, &eal, traffic)?;
    // A size that cannot be sent is refused before any is measured.
    for size in test.sizes.iter().rev() {
        tester.configure(&format!("{arguments}, SIZE {size}"))?;
    }
    tester.await_links(|| Ok(()))?;
    if !tester.await_frames(|| Ok(()))? {
        let error = Diagnostic::new(format!("no test frame came back in {:?}", ports.patience));
        return Err(error.help(match tester.has_met_unstamped()? {
            true => "frames did come, without the stamp; say where it is with `--stamp`",
            false => "give the device frames that it forwards: `--traffic 'DSTETH ADDRESS, DSTIP ADDRESS'` or `--pcap FILE`",
        }));
    }
    (report.machine.ports, report.machine.hugepages) =
        (tester.describe_ports()?, tester.host.hugepages);
    let has_hardware_timestamps = tester.has_hardware_timestamps()?;
    let clock =
        if has_hardware_timestamps { "the NIC's time of" } else { "the tester's reading of" };
    let method = Method {
        name: "the device".into(),
        feeding: format!(
            "Fed {words} by {} of the tester's cores, through {}.",
            cores.len(),
            report.machine.ports
        ),
        timing: format!(
            "From when a frame was due to {clock} its return, so the tester's ports and the cables count too."
        ),
    };
    let [_, missed] = tester.own_drops()?;
    let mut rows = Vec::new();
    for &size in &test.sizes {
        let row = frame_sizes::measure(&mut tester, test, &arguments, size, report)?;
        say(format_args!("{size} bytes: {} frames a second", short(1e6 * row.throughput_mpps)));
        rows.push(row);
    }
    let missed = tester.own_drops()?[1] - missed;
    frame_sizes::tell::<PortTester>(rows, test, &method, report);
    if missed > 0.0 {
        report.notes.push(format!(
            "the tester's own port had no room for {missed} frames, which count as lost; give it more cores"
        ));
    }
    if ports.stamping == Stamping::Off {
        report.notes.push("frames without stamps are only counted, so there is no latency, and a stray frame may hide a loss".into());
        report.latencies.clear();
        report.figures.truncate(1);
    }
    report.key("hardware_timestamps", has_hardware_timestamps);
    report.key("tester_cores", cores);
    Ok(())
}
