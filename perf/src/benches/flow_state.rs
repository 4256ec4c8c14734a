//! `nat`: the functions that keep state for each flow, on few flows and many, and on two workers.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::Path;

use engine::Result;
use engine::testing::PacketBuilder;
use wire::checksum::Sum;
use wire::tcp::{ACK, SYN};
use wire::{Ipv4, ethernet, ipv4};

use super::graphs::{Work, describe, routed, transit_flows};
use super::{FLOWS, check_output, scale};
use crate::harness::Harness;
use crate::peers::vpp::Script;
use crate::workload::{FRAME_LENGTH, Flow, Route};
use crate::{Comparison, Report};

/// The outside address in `graphs/nat.click`.
const OUTSIDE: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 77);
/// What a program needs for each packet that the port plays, in bytes.
const BYTES_A_FLOW: usize = 3500;
/// Of each TCP connection in the capture, its handshake included.
const SEGMENTS: usize = 16;

/// Clears the source port and the checksum of a UDP datagram, if that is right.
fn blank_port(frame: &mut [u8]) {
    let Some(Ok(ip)) = frame.get(ethernet::HEADER..).map(Ipv4::checked) else { return };
    let (udp, start) = (ip.payload(), ethernet::HEADER + ip.header_len());
    let sum = Sum::pseudo_v4(ip.source(), ip.destination(), ipv4::UDP, udp.len() as u16);
    if udp.len() >= 8 && sum.bytes(udp).finish() == 0 {
        frame[start..][..2].fill(0);
        frame[start + 6..][..2].fill(0);
    }
}

fn translated(flow: &Flow) -> Option<Vec<u8>> {
    let mut frame = routed(flow)?;
    blank_port(&mut frame);
    let mut ip = Ipv4::checked(&mut frame[ethernet::HEADER..]).ok()?;
    ip.set_source(OUTSIDE);
    ip.fill_checksum();
    Some(frame)
}

/// Connections between the ends of some flows, which take turns to send a segment.
fn connections(flows: &[Flow]) -> Result<Vec<Flow>> {
    let segment = |nth: usize, flow: &Flow| {
        let ip = Ipv4::new(&flow.frame[ethernet::HEADER..]).map_err(|error| error.to_string())?;
        let ends = [(ip.source(), 40_000), (ip.destination(), 443)]
            .map(|(address, port)| SocketAddrV4::new(address, port).to_string());
        let data = FRAME_LENGTH - ethernet::HEADER - ipv4::HEADER - wire::tcp::HEADER;
        let sent = |segments: usize| 1 + (segments.saturating_sub(2) / 2 * data) as u32;
        let tcp = PacketBuilder::tcp(&ends[nth % 2], &ends[1 - nth % 2]);
        let tcp = match nth {
            0 => tcp.flags(SYN),
            1 => tcp.flags(SYN | ACK).acknowledgment(1),
            _ => tcp.sequence(sent(nth)).acknowledgment(sent(nth + 1)).payload(vec![0; data]),
        };
        Ok(Flow { frame: tcp.frame(), key: flow.key })
    };
    (0..SEGMENTS).flat_map(|nth| flows.iter().map(move |flow| segment(nth, flow))).collect()
}

/// The tracker in the NAT's place.
fn track(
    harness: &Harness,
    report: &mut Report,
    work: &str,
    [tracker, nat]: [&Path; 2],
    flows: &[Flow],
) -> Result<()> {
    check_output(
        "Detent",
        harness.output_of(tracker, &[], flows)?,
        flows.iter().filter_map(routed),
    )?;
    let input = harness.input("tracked.pcap", flows, flows.len())?;
    let (mut tracker, mut nat) =
        (harness.detent(tracker, &[], &input)?, harness.detent(nat, &[], &input)?);
    let rates = harness.race(&mut [&mut tracker, &mut nat])?;
    report.add(Comparison::of(work, "the NAT", [&rates[0], &rates[1]], "Mpps"));
    Ok(())
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let nat = harness.write("nat.click", include_str!("../../graphs/nat.click"))?;
    let tracker = harness.write("tracker.click", include_str!("../../graphs/tracker.click"))?;
    let rules = [Route::FEW[0].rule()];
    let flows = transit_flows(harness, &rules, FLOWS)?;
    let few = Work {
        name: "NAT".into(),
        graph: &nat,
        script: Some(Script::nat(OUTSIDE, FLOWS)),
        flows: &flows,
        expected: &translated,
        blank: blank_port,
        goals: [None; 3],
    };
    few.run(harness, report)?;
    track(harness, report, "tracker, UDP", [&tracker, &nat], &flows)?;
    let segments = connections(&flows[..FLOWS / SEGMENTS])?;
    track(harness, report, "tracker, TCP", [&tracker, &nat], &segments)?;

    let all = harness.input("all.pcap", &flows, FLOWS)?;
    let (first, second) = flows.split_at(FLOWS / 2);
    let halves = [
        &harness.input("first.pcap", first, first.len())?,
        &harness.input("second.pcap", second, second.len())?,
    ];
    for (work, graph, queues) in [
        ("NAT, two workers", &nat, halves),
        ("NAT, two workers that each see every flow", &nat, [&all; 2]),
        ("tracker, two workers", &tracker, halves),
    ] {
        scale::two_workers(harness, report, work, (graph, &[]), &all, queues, None)?;
    }

    let count = if harness.settings.quick { 4 * FLOWS } else { 1_000_000 };
    let large = harness.with_memory(count * BYTES_A_FLOW)?;
    let flows = transit_flows(&large, &rules, count)?;
    let (name, script) = (format!("NAT, {}k flows", count / 1000), Script::nat(OUTSIDE, count));
    Work { name, script: Some(script), flows: &flows, ..few }.run(&large, report)?;
    if harness.hugepages && !large.hugepages {
        report
            .notes
            .push(format!("too few hugepages are free for {count} flows, so those rows use none"));
    }
    describe(
        report,
        "the NAT checks the IP header and its checksum, finds the UDP flow's mapping, rewrites the \
         source and its port, lowers the TTL, updates both checksums and writes an Ethernet header",
        "does the same with nat44-ed, and also looks for fragments, routes the packet and counts \
         by session",
    );
    report.notes.push(
        "the tracker stands in the NAT's place, checks TCP's state and windows, and rewrites nothing".into(),
    );
    Ok(())
}
