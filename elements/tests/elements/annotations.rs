//! What each stock element does to the annotations of the packets that pass it.

use std::collections::BTreeSet;
use std::time::Duration;

use bytemuck::{Pod, Zeroable};
use engine::testing::Rig;
use engine::{Options, Packet, PacketType, Time};
use wire::{EtherAddr, Ipv4, arp, checksum};

#[derive(Debug, Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
struct Label([u64; 8]);

engine::extension!(Label);

const LABEL: Label = Label([1, 2, 3, 4, 5, 6, 7, 8]);

/// Each of these passes on what it is given, changed or not. `$` stands for the class.
const CARRIERS: &[(&str, &str)] = &[
    (
        "$",
        "EnsureDPDKBuffer MarkMACHeader SetTimestamp StripToNetworkHeader DropBroadcasts EtherMirror
         CheckICMPHeader CheckIPHeader CheckTCPHeader CheckUDPHeader DecIPTTL IPMirror IPReassembler
         MarkIPHeader SetIPChecksum SetTCPChecksum SetUDPChecksum StripIPHeader LatencyMeter ARPPrint
         AverageCounter Counter IPPrint Print Null RoundRobinSwitch VLANDecap Script DriverManager
         CheckIP6Header DecIP6HLIM",
    ),
    ("$(1)", "Strip Truncate SetVLANAnno VLANEncap SetIPDSCP Paint RandomSample"),
    ("$(0)", "Switch StaticSwitch CheckPaint"),
    ("$(16)", "GetIPAddress GetIP6Address"),
    ("$(3000)", "Pad Unstrip CheckLength RatedSplitter"),
    ("$(1.2.3.4)", "FixIPSrc IPGWOptions SetIPAddress"),
    ("$(-)", "Classifier IPClassifier ToDump"),
    ("$(-, FIELDS ip_src)", "ToIPSummaryDump"),
    ("$(allow all)", "IPFilter AggregateFilter"),
    ("$", "AdjustTimestamp AnonymizeIPAddr NumberPacket RecordTimestamp SetTimestampDelta TimeFilter TimeRange
           TimestampAccum AggregateCounter AggregateFirst AggregateIPAddrPair AggregateIPFlows AggregateLength
           AggregatePaint PathSpinlock TSCClock"),
    ("$(ip ttl)", "AggregateIP"),
    ("r :: RecordTimestamp -> $(r)", "TimestampDiff"),
    ("x :: $; x[1] -> out; x", "CheckNumberPacket"),
    ("x :: $; x -> Discard; x[1]", "AggregateLast"),
    ("Queue -> x :: $; Idle -> [1]x[1] -> Idle; x -> Unqueue", "ComparePackets"),
    ("$(8, 3)", "Align"),
    ("$(0, 1)", "HashSwitch"),
    ("$", "RSSSwitch"),
    ("$(1, x)", "StoreData"),
    ("$(src)", "StoreIPAddress"),
    ("$(28)", "IPFragmenter"),
    ("IPFragmenter(28) -> $", "IPReassembler"),
    ("$(4, 1.2.3.4, 5.6.7.8)", "IPEncap"),
    ("$(1.2.3.4, 1, 5.6.7.8, 2)", "UDPIPEncap"),
    ("$(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2)", "EtherEncap"),
    ("$(2:0:0:0:0:1, 2:0:0:0:0:2)", "EtherRewrite"),
    ("$(2:0:0:0:0:1, DROP_OTHER false)", "HostEtherFilter"),
    ("$(0/0 0)", "StaticIPLookup LinearIPLookup RadixIPLookup DirectIPLookup"),
    ("$(::/0 :: 0)", "LookupIP6Route"),
    ("$(pattern 1.2.3.4 1024-2000 - - 0 0)", "IPRewriter TCPRewriter UDPRewriter ICMPPingRewriter"),
    ("$(pattern 1.2.3.4 - 0 0)", "IPAddrRewriter IPAddrPairRewriter"),
    ("$(all)", "ConnTracker"),
    ("SetIPAddress(255.255.255.255) -> x :: $(1.2.3.4, 2:0:0:0:0:1); Idle -> [1]x; x", "ARPQuerier"),
    ("x :: $; Idle -> [1]x; x -> Discard; x[1]", "EtherSwitch"),
    ("x :: $; x[1] -> out; x", "Tee PaintSwitch"),
    ("x :: $(0); x[1] -> out; x", "PaintTee"),
    ("Queue -> x :: $; x[1] -> out; x -> Unqueue", "PullTee"),
    ("$(DIRECT_TRAVERSAL false)", "Pipeliner"),
    ("$ -> Unqueue", "Queue ThreadSafeQueue SimpleQueue FrontDropQueue"),
    ("$(50, 90, 0.1) -> Queue -> Unqueue", "RED"),
    ("Queue -> $", "Unqueue Unqueue2"),
    ("Queue -> $(1000)", "RatedUnqueue"),
    ("Queue -> $(1ms)", "DelayUnqueue"),
    ("Queue -> $ -> Unqueue", "DRRSched PrioSched RoundRobinSched PullSwitch"),
    ("Queue -> $(1000) -> Unqueue", "Shaper StrideSched"),
    ("Queue -> $(1Mbps) -> Unqueue", "BandwidthShaper"),
    (
        "$",
        "Bypass CPUSwitch ExactCPUSwitch InputSwitch PushNull RandomSwitch Suppressor WorkPackage SetCRC32
         EnsureHeadroom TruncateFCS UnstripAnno EnsureEther StripEtherVLANHeader CheckIPHeader2 EraseIPPayload
         StripTransportHeader TruncateIPPayload ResetIPChecksum UnstripIPHeader UnstripTransportHeader IP6Mirror
         IP6Print MarkIP6Header SetTXRate ExtraEncap RadiotapEncap ProtocolTranslator46",
    ),
    ("$(1)", "MinBatch StrideSwitch RandomBitErrors MarkIPCE SetIPECN SetIP6DSCP TCPFragmenter"),
    ("$(1, 1)", "Resize SetAnnoByte GetEtherAddress"),
    ("$(1, 2, 3)", "MoveData"),
    ("$(1)", "GREEncap GTPEncap"),
    ("GREEncap(0x0800) -> $", "CheckGREHeader StripGREHeader"),
    ("GTPEncap(1) -> $", "GTPDecap"),
    ("$(HOST)", "SetPacketType"),
    (
        "$",
        "Prism2Decap ExtraDecap RadiotapDecap FilterPhyErr FilterTX SetTXPower PrintWifi WifiDupeFilter
         BeaconScanner GenerateIPFilter",
    ),
    ("$(0)", "WifiEncap"),
    ("WifiEncap(0) -> $", "WifiDecap"),
    ("$(TAIL true)", "StoreTimestamp"),
    ("$(E)", "Search"),
    ("$(1Mbps)", "BandwidthRatedSplitter"),
    ("$(10.0.0.0/8)", "SetRandIPAddress"),
    ("$(2:0:0:0:0:1, 0)", "StoreEtherAddress SetEtherAddress"),
    ("$(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2, 1)", "EtherVLANEncap"),
    ("$(14)", "CheckARPHeader"),
    ("$(1.2.3.4, 5.6.7.8)", "ICMPIPEncap"),
    ("$(::1)", "SetIP6Address"),
    ("$(4, ::1, ::2)", "IP6Encap"),
    ("$(::1, 1, ::2, 2)", "UDPIP6Encap"),
    ("IP6Encap(4, ::1, ::2) -> $(64)", "IP6Fragmenter"),
    ("ProtocolTranslator46 -> $", "ProtocolTranslator64"),
    ("SetCRC32 -> $", "CheckCRC32"),
    ("Unstrip(14) -> $(1)", "IPInputCombo"),
    ("x :: $(1, 1.2.3.4, 1500); x[1, 2, 3, 4] -> Discard; x", "IPOutputCombo"),
    ("x :: $(1000); x[1] -> out; x", "Meter BandwidthMeter"),
    ("x :: $; Idle -> [1]x; x -> Discard; x[1]", "Hub"),
    ("x :: $; Idle -> [1]x; x[0, 1] -> Discard; x[2]", "ListenEtherSwitch"),
    ("x :: $(0/1); Idle -> [1]x[1] -> Discard; x", "Clipboard"),
    ("x :: $(0, 1, 0, 0, ::1); Idle -> [1]x[1] -> Discard; x", "AddressTranslator"),
    ("x :: $; Idle -> [1]x; x -> Unqueue", "MixedQueue"),
    ("$(50, 0.1) -> Queue -> Unqueue", "AdaptiveRED"),
    ("Queue -> $(1ms)", "TimedUnqueue Burster"),
    ("Queue -> $(1Mbps)", "BandwidthRatedUnqueue"),
    ("Queue -> $(1ms, 100Gbps)", "LinkUnqueue"),
    ("Queue -> $(1ms) -> Unqueue", "DelayShaper"),
    ("Queue -> $ -> Unqueue", "CoDel PullNull TimeSortedSched"),
];

/// These answer with a packet of their own.
const RESPONDERS: &[(&str, &str)] = &[
    ("$(1.2.3.4, unreachable)", "ICMPError"),
    ("$(2001:db8::9, 1, 0)", "ICMP6Error"),
    ("$", "ICMPPingResponder"),
    ("Queue -> $(STOP 1)", "ReplayUnqueue MultiReplayUnqueue"),
    ("Queue -> $(STOP 1) -> Unqueue", "Replay MultiReplay"),
    ("$(10.0.0.2 2:0:0:0:0:2)", "ARPResponder"),
];

/// These pass nothing on, or need a device or a conversation before they do.
const UNTRIED: &str =
    "Socket RawSocket Error Idle Discard TimedSink ICMPPingSource ToDevice KernelTap KernelTun
                       GRETunnel GTPTunnel VXLANTunnel LinuxIPLookup LinuxIP6Lookup
                       EtherSpanTree ICMPRewriter FTPPortMapper LoadBalancer IP6NDAdvertiser IP6NDSolicitor
                       ConnState WebGen BeaconSource OpenAuthResponder AssociationResponder";

fn ipv4(protocol: u8, header: &[u8], checksum_at: usize) -> Vec<u8> {
    let mut segment = [header, &[7; 32]].concat();
    let length = segment.len() as u8;
    let pseudo = [10, 0, 0, 1, 10, 0, 0, 2, 0, protocol, 0, length];
    let covered = [if protocol == 1 { &[][..] } else { &pseudo }, &segment].concat();
    segment[checksum_at..][..2].copy_from_slice(&checksum::of(&covered).to_be_bytes());
    let front = [0x45, 0, 0, 20 + length, 0, protocol, 0, 0, 64, protocol, 0, 0];
    let mut ip = Ipv4::new([&front, &pseudo[..8], &segment].concat()).unwrap();
    ip.fill_checksum();
    ip.bytes().to_vec()
}

fn samples() -> Vec<Vec<u8>> {
    let (asker, asked) = ([10, 0, 0, 1].into(), [10, 0, 0, 2].into());
    let (own, all) = (EtherAddr([2, 0, 0, 0, 0, 1]), EtherAddr::BROADCAST);
    let [from, to] = ["2001:db8::1", "2001:db8::2"].map(|text| text.parse().unwrap());
    vec![
        ipv4(17, &[0, 9, 0, 9, 0, 40, 0, 0], 6),
        ipv4(6, &[0, 9, 0, 9, 0, 0, 0, 1, 0, 0, 0, 0, 0x50, 2, 1, 0, 0, 0, 0, 0], 16),
        ipv4(1, &[8, 0, 0, 0, 0, 1, 0, 1], 2),
        [&wire::ipv6::header(from, to, 59, 64, 8)[..], &[7; 8]].concat(),
        arp::frame(arp::REQUEST, all, (own, asker), (all, asked)).to_vec(),
    ]
}

fn annotate(packet: &mut Packet) {
    packet.annotations_mut().iter_mut().zip(1..).for_each(|(byte, value)| *byte = value);
    packet.set_anno(engine::anno::PAINT, 0_u8);
    packet.set_timestamp(Time(12_345));
    packet.set_packet_type(PacketType::OtherHost);
    packet.set_mac(0);
    packet.mark_network(0, if packet.data()[0] >> 4 == 6 { 40 } else { 20 });
    packet.set_extension(LABEL);
}

fn everything(packet: &Packet) -> String {
    let marks = [packet.mac_offset(), packet.network_offset(), packet.transport_offset()];
    let (time, kind) = (packet.timestamp(), packet.packet_type());
    format!("{:?}", (packet.data(), packet.annotations(), marks, time, kind, label(packet)))
}

fn label(packet: &Packet) -> Option<Label> {
    packet.extension().copied()
}

/// What comes out of `chain`, which must be something.
fn through<T>(chain: &str, read: fn(&Packet) -> T) -> Vec<T> {
    let mut rig = crate::rig(&format!("out :: Collect; in :: Feed -> {chain} -> out"));
    rig.feed_with("in", samples(), annotate);
    rig.run_for(Duration::from_secs(1));
    let seen = rig.take_with("out", read);
    assert!(!seen.is_empty(), "nothing came through {chain}");
    seen
}

fn chains(table: &[(&str, &'static str)]) -> Vec<(&'static str, String)> {
    let each = |&(chain, classes): &(&str, &'static str)| {
        classes.split_whitespace().map(|it| (it, chain.replace('$', it))).collect::<Vec<_>>()
    };
    table.iter().flat_map(each).collect()
}

#[test]
fn the_tables_name_every_stock_element_that_packets_can_pass() {
    let listed = chains(CARRIERS).into_iter().chain(chains(RESPONDERS)).map(|(class, _)| class);
    let listed: BTreeSet<_> = listed.chain(UNTRIED.split_whitespace()).collect();
    for class in detent_elements::registry().classes() {
        let ports = class.ports.to_string();
        let is_passed = !ports.contains("no inputs") && !ports.contains("no outputs");
        let is_stock = !["difane", "openflow"].contains(&class.family);
        let is_due = is_stock && (is_passed || class.read_only);
        assert!(!is_due || listed.contains(class.name), "{} is not listed", class.name);
    }
}

#[test]
fn a_read_only_element_changes_no_byte_and_no_annotation() {
    let registry = detent_elements::registry();
    let given = through("Null", everything);
    let is_read_only = |name| registry.classes().any(|it| it.name == name && it.read_only);
    let marked: Vec<_> = chains(CARRIERS).into_iter().filter(|it| is_read_only(it.0)).collect();
    assert!(marked.len() > 40);
    for (_, chain) in marked {
        assert!(through(&chain, everything).iter().all(|it| given.contains(it)), "{chain}");
    }
}

#[test]
fn a_packet_keeps_its_extension_and_an_answer_has_none() {
    for (table, expected) in [(CARRIERS, Some(LABEL)), (RESPONDERS, None)] {
        for (_, chain) in chains(table) {
            assert!(through(&chain, label).iter().all(|&it| it == expected), "{chain}");
        }
    }
}

#[test]
fn annotations_cross_between_workers_but_not_through_a_port() {
    let graph =
        "in :: Feed -> t :: Tee -> p :: Pipeliner -> near :: Collect; StaticThreadSched(p 1);
                 t[1] -> ToDPDKDevice(loop); FromDPDKDevice(loop) -> far :: Collect";
    let (tx, rx) = dpdk::ring::channel(dpdk::Eal::get().unwrap()).unwrap();
    let options =
        Options { workers: 2, attached: vec![("loop".into(), rx, tx)], ..Options::default() };
    let mut rig = Rig::with_options(&detent_elements::registry(), graph, options).unwrap();
    rig.feed_with("in", samples(), annotate);
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take_with("near", everything), through("Null", everything));
    assert_eq!(rig.take_with("far", |it| (label(it), *it.annotations())), [(None, [0; 48]); 5]);
}
