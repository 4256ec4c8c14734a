//! The reactive baseline against the linear scan: real OpenFlow switches on ring ports, and their
//! controller over TCP.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use control::Network;
use control::network::{Attachment, Device};
use detent_fabric::deployment::{ReactiveServer, Site, ctl};
use detent_fabric::switch::{End, SwitchBuilder, cable};
use detent_fabric::{OPENFLOW_GRAPH, Oracle, registry};
use dpdk::{Eal, Mbuf, Pool, RxQueue, TxQueue};
use engine::{Options, Router};
use fastrand::Rng;
use rules::generate::{Repertoire, add_programs, exact_frame, frame};
use rules::{Field, Key, PortId, SwitchId};
use text::Source;

use crate::scene::{self, diamond, tcp};

const PATIENCE: Duration = Duration::from_secs(60);

struct Baseline {
    switches: Vec<Router>,
    hosts: Vec<(TxQueue, RxQueue)>,
    oracle: Oracle,
    /// Whether the policy has a `log`.
    logs: bool,
    pool: Pool,
    stop: Arc<AtomicBool>,
    server: Option<std::thread::JoinHandle<()>>,
    _folder: tempfile::TempDir,
}

impl Baseline {
    fn start(network: &Network) -> Self {
        let (eal, folder) = (Eal::get().unwrap(), tempfile::tempdir().unwrap());
        let (file, any_port) = (folder.path().join("net.toml"), "ptcp:0".parse().unwrap());
        let site = Site::new(&file, network, Some(&any_port)).unwrap();
        let mut server = ReactiveServer::start(site, network.clone(), |_| {}).unwrap();
        let (address, stop) = (server.address(), Arc::new(AtomicBool::new(false)));
        let flag = stop.clone();
        let server = Some(std::thread::spawn(move || server.run(&flag).unwrap()));

        let mut ports: BTreeMap<SwitchId, Vec<(PortId, End)>> = BTreeMap::new();
        let mut plug =
            |at: Attachment, end| ports.entry(at.switch).or_default().push((at.port, end));
        for link in &network.links {
            link.ends.into_iter().zip(cable().unwrap()).for_each(|(at, end)| plug(at, end));
        }
        let mut hosts = Vec::new();
        for host in &network.hosts {
            let [near, far] = cable().unwrap();
            plug(host.at, near);
            hosts.push((far.tx, far.rx));
        }
        let pool = Pool::new(eal, 2047).unwrap();
        // A ring has no carrier to watch.
        let base = Source::new("openflow.click", OPENFLOW_GRAPH.replace(", DEVICE rx", ""));
        let start = |(id, ports): (SwitchId, Vec<(PortId, End)>)| {
            let devices = ports.iter().map(|it| (it.0, Device::Dpdk(format!("ring{}", it.0))));
            let devices = devices.collect();
            let options = Options { pool: Some(pool.clone()), ..Options::default() };
            let switch = SwitchBuilder::new(base.clone(), &registry(), options)
                .define("OPENFLOW", &address)
                .plug(ports)
                .start_reactive(network, id, None, devices);
            switch.unwrap().router
        };
        let (switches, oracle) = (ports.into_iter().map(start).collect(), Oracle::new(network));
        let logs = rules::file::write_flows(&network.policy).contains("log,");
        let mut baseline =
            Self { switches, hosts, oracle, logs, pool, stop, server, _folder: folder };
        let client = ctl::Client::of(&file).unwrap();
        baseline.run_until(|_| {
            client.status().unwrap().switches.iter().all(|switch| switch.state == "current")
        });
        baseline
    }

    fn run_until(&mut self, mut is_done: impl FnMut(&mut Self) -> bool) {
        let start = Instant::now();
        loop {
            while self.switches.iter_mut().fold(false, |busy, switch| switch.step() | busy) {}
            if is_done(self) {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "the network does not settle");
            std::thread::sleep(Duration::from_micros(200));
        }
    }

    fn counts(&mut self, handler: &str) -> Vec<u64> {
        let read = |switch: &mut Router| switch.read_handler(handler, "").unwrap().parse().unwrap();
        self.switches.iter_mut().map(read).collect()
    }

    fn send(&mut self, host: usize, frame: &[u8]) {
        let mut mbuf = self.pool.alloc(frame.len()).unwrap();
        mbuf.data_mut().copy_from_slice(frame);
        assert_eq!(self.hosts[host].0.transmit(&mut vec![mbuf]), 1);
    }

    /// Takes what the hosts get, until `is_done` says that it is all.
    fn arrivals(&mut self, is_done: impl Fn(&mut Self, usize) -> bool) -> Vec<(usize, Vec<u8>)> {
        let mut arrived = Vec::new();
        self.run_until(|this| {
            for (host, (_, rx)) in this.hosts.iter_mut().enumerate() {
                let mut mbufs = Vec::<Mbuf>::new();
                while rx.receive(&mut mbufs, 64).packets > 0 {}
                arrived.extend(mbufs.iter().map(|mbuf| (host, mbuf.data().to_vec())));
            }
            is_done(this, arrived.len())
        });
        arrived
    }

    /// The controller releases every packet that it is asked about, and may send others beside.
    fn is_answered(&mut self) -> bool {
        let asked = self.counts("packet_in.count");
        asked.iter().zip(self.counts("packet_out.count")).all(|(&asked, sent)| asked <= sent)
    }

    /// Sends a burst, and checks that exactly the scan's packets arrive, with the scan's bytes.
    #[track_caller]
    fn check(&mut self, burst: &[&(usize, Vec<u8>)], context: &str) {
        let mut expected = Vec::new();
        for (host, frame) in burst {
            self.send(*host, frame);
            expected.extend(self.oracle.examine(*host, frame, &mut ()).deliveries);
        }
        // A copy for the log has no answer. A packet too many would show in the next burst.
        let logs = self.logs;
        let mut arrived =
            self.arrivals(|this, count| count >= expected.len() && (logs || this.is_answered()));
        expected.sort();
        arrived.sort();
        let (got, wanted) = (arrived.len(), expected.len());
        assert!(arrived == expected, "{context}: {got} packets arrived, and {wanted} should have");
    }

    /// Sends one packet from the first host, and says whether its switch had to ask.
    #[track_caller]
    fn misses(&mut self, frame: Vec<u8>) -> bool {
        let before = self.counts("packet_in.count")[0];
        self.check(&[&(0, frame)], "one packet");
        self.counts("packet_in.count")[0] > before
    }
}

impl Drop for Baseline {
    fn drop(&mut self) {
        self.switches.clear();
        self.stop.store(true, Ordering::Relaxed);
        let _ = self.server.take().map(|thread| thread.join());
    }
}

#[test]
fn every_packet_meets_the_fate_of_the_scan_whatever_is_prefetched_or_evicted() {
    let settings = [
        "",
        "cache = 3\nreplacement = 'fdrc'",
        "cache = 7\nreplacement = 'fifo'\n[controller]\nprefetch = 'none'",
        "cache = 1",
        "cache = 0",
    ];
    let mut delivered = 0;
    for (seed, settings) in (0..10).zip(settings.iter().cycle()) {
        let random = &mut Rng::with_seed(seed);
        let mut baseline = Baseline::start(&scene::ring(5, 1, settings, random));
        let flows = scene::flows(150, random);
        for _ in 0..8 {
            baseline.check(&scene::burst(&flows, 100, random), &format!("seed {seed}"));
        }
        delivered += baseline.counts("port1/tx.count").iter().sum::<u64>();
    }
    assert!(delivered > 100, "{delivered}");
}

#[test]
fn every_action_gives_the_bytes_and_copies_of_the_scan() {
    let settings = ["", "cache = 7\n[controller]\nprefetch = 'none'", "", "cache = 0"];
    let (mut sent, mut asked) = (0, 0);
    for (seed, settings) in (0..12).zip(settings.iter().cycle()) {
        let random = &mut Rng::with_seed(seed);
        let mut network = scene::ring(5, 1, settings, random);
        network.policy = scene::policy(random);
        let repertoire = Repertoire::full(&["h0", "h1", "h3"], &["s0", "s1", "s4"], 0);
        add_programs(&mut network.policy, random, &repertoire);
        let (mut baseline, mut flows) = (Baseline::start(&network), scene::flows(60, random));
        // Packets that one microflow holds: with another TTL, or another tag under the first.
        for at in 0..30 {
            let (host, mut twin) = flows[at].clone();
            match Key::parse(&twin, SwitchId(0), PortId(0)) {
                Ok(key) if key.get(Field::Vlan) != 0 => drop(twin.splice(16..16, [0x81, 0, 0, 3])),
                Ok(key) => twin = exact_frame(&key.with(Field::NwTtl, random.u128(1..4)), 64),
                Err(_) => continue,
            }
            flows.insert(2 * at, (host, twin));
        }
        for _ in 0..8 {
            let burst = scene::burst(&flows, 60, random);
            baseline.check(&burst, &format!("seed {seed}"));
            sent += if settings.is_empty() { burst.len() as u64 } else { 0 };
        }
        asked += if settings.is_empty() { baseline.counts("packet_in.count")[0] } else { 0 };
    }
    assert!(asked < sent / 2, "{asked} of {sent}");
}

#[test]
fn sentences_keep_floods_and_fragments_from_the_hosts_that_the_scan_does() {
    for seed in 0..6 {
        let random = &mut Rng::with_seed(seed);
        let (network, flows) = crate::sentences::sample("", random);
        let mut baseline = Baseline::start(&network);
        for _ in 0..10 {
            baseline.check(&scene::burst(&flows, 60, random), &format!("seed {seed}"));
        }
    }
}

#[test]
fn a_flow_rewrites_mirrors_and_detours_without_the_controller() {
    let rules = "tcp,actions=mirror:h2,dec_ttl,mod_tp_dst:8080,paint:3,via:a2,via:a1,next";
    let mut baseline = Baseline::start(&diamond("", rules));
    assert!(baseline.misses(tcp(1, 80)) && !baseline.misses(tcp(1, 80)));
    let broadcast = Key::parse(&tcp(1, 80), SwitchId(0), PortId(0)).unwrap();
    let broadcast = broadcast.with(Field::DlDst, Field::DlDst.max()).with(Field::NwDst, !0);
    assert!(baseline.misses(frame(&broadcast, 64)) && !baseline.misses(frame(&broadcast, 64)));
}

#[test]
fn a_meter_polices_first_packets_and_later_ones_together() {
    // The first goes through the switch's meter, and the second through the controller's.
    for program in ["meter:1", "meter:2,meter:1"] {
        let rules = format!(
            "meter=1,pktps,burst,bands=type=drop,rate=1,burst_size=20\n\
             meter=2,pktps,bands=type=drop,rate=1000\ntcp,actions={program},next"
        );
        let (mut baseline, start) = (Baseline::start(&diamond("", &rules)), Instant::now());
        let mut passed = 0;
        for packet in 0..100 {
            baseline.send(0, &tcp(packet % 10, 80));
            passed += baseline.arrivals(|this, _| this.is_answered()).len() as u64;
        }
        assert!((20..=21 + start.elapsed().as_secs()).contains(&passed), "{program}: {passed}");
    }
}

#[test]
fn a_log_is_written_for_a_miss_and_for_a_flow_s_copy_within_its_rate() {
    let network = diamond("", "name=web,tcp,actions=mod_tp_dst:8080,log,next");
    let mut controller = control::reactive::Controller::new(network).unwrap();
    let ignore = &mut |_: SwitchId, _: &wire::openflow::Message| {};
    controller.connect(SwitchId(1), ignore);
    let mut records = |seconds, cookie, count| {
        controller.set_time(Duration::from_secs(seconds));
        let fields = wire::openflow::Match::default().with(wire::openflow::OxmField::InPort, 1u8);
        let data = tcp(1, 80);
        let packet = wire::openflow::PacketIn { fields, cookie, data, ..Default::default() };
        for _ in 0..count {
            let message = wire::openflow::Message::PacketIn(packet.clone());
            controller.receive(SwitchId(1), message, ignore);
        }
        controller.take_records()
    };
    let first = records(0, 0, 1);
    assert_eq!((&*first[0].label, first[0].packet.get(Field::TpDst)), ("web", 8080));
    assert_eq!(records(0, 1, 30).len(), 9);
    assert_eq!(records(1, 1, 1)[0].suppressed, 21);
}

#[test]
fn a_visit_is_refused_with_its_line() {
    let network = diamond("", "actions=next\ntcp,actions=visit:0,next");
    let error = control::reactive::Controller::new(network).err().unwrap().to_string();
    assert!(error.contains("`visit`") && error.contains("acl.flows:2"), "{error}");
}

#[test]
fn a_miss_fills_the_whole_path_only_with_prefetch_and_a_broadcast_does_not_circle() {
    for (prefetch, flows) in [("path", 3), ("none", 1)] {
        let network = diamond(&format!("[controller]\nprefetch = '{prefetch}'"), "actions=next");
        let mut controller = control::reactive::Controller::new(network.clone()).unwrap();
        let ignore = &mut |_: SwitchId, _: &wire::openflow::Message| {};
        network.switches.iter().for_each(|switch| controller.connect(switch.id, ignore));
        let fields = wire::openflow::Match::default().with(wire::openflow::OxmField::InPort, 1u8);
        let packet = wire::openflow::PacketIn { fields, data: tcp(1, 80), ..Default::default() };
        controller.receive(SwitchId(1), wire::openflow::Message::PacketIn(packet), ignore);
        let installed = network.switches.iter().map(|it| controller.counts(it.id).installed);
        assert_eq!(installed.sum::<u64>(), flows);

        let mut baseline = Baseline::start(&network);
        let broadcast = frame(&Key::default().with(Field::DlDst, Field::DlDst.max()), 64);
        for packet in [tcp(1, 80), broadcast] {
            assert!(baseline.misses(packet.clone()) && !baseline.misses(packet));
        }
    }
}

#[test]
fn a_flow_gets_no_rule_if_its_fate_depends_on_what_openflow_cannot_match() {
    let rules = "tcp,tcp_flags=+ack,actions=next\ntcp,tp_dst=80,actions=next\nactions=drop";
    let mut baseline = Baseline::start(&diamond("", rules));
    let packet = |port, flags| {
        let key = Key::parse(&tcp(1, port), SwitchId(0), PortId(0)).unwrap();
        frame(&key.with(Field::TcpFlags, flags), 64)
    };
    let (syn, ack) = (0x02, 0x10);
    assert!(baseline.misses(packet(80, syn)) && !baseline.misses(packet(80, ack)));
    assert!([ack, syn, ack].into_iter().all(|flags| baseline.misses(packet(22, flags))));
}

#[test]
fn a_flow_s_rule_holds_its_tag_s_priority_and_never_depends_on_the_ttl() {
    let rules = "tcp,tp_dst=22,nw_ttl=0-1,actions=drop\nvlan_pcp=5,actions=drop\nactions=next";
    let mut baseline = Baseline::start(&diamond("", rules));
    let packet = |port, priority, ttl| {
        let key = Key::parse(&tcp(1, port), SwitchId(0), PortId(0)).unwrap();
        let tagged = key.with(Field::Vlan, 0x1007).with(Field::VlanPcp, priority);
        frame(&tagged.with(Field::NwTtl, ttl), 64)
    };
    let missed = [(3, 64), (3, 1), (5, 64), (5, 9)];
    let missed = missed.map(|(priority, ttl)| baseline.misses(packet(80, priority, ttl)));
    assert_eq!(missed, [true, false, true, false]);
    assert!([64, 1, 64].into_iter().all(|ttl| baseline.misses(packet(22, 3, ttl))));
}

#[test]
fn a_full_table_gives_up_the_flow_that_its_replacement_names() {
    // Flow 1 is the older of two and the later used, when flow 3 comes.
    for (replacement, kept) in [("fifo", 2), ("lru", 1)] {
        let settings = format!("cache = 2\nidle_timeout = 600\nreplacement = '{replacement}'");
        let mut baseline = Baseline::start(&diamond(&settings, "actions=next"));
        let missed = [1, 2, 1, 3, kept].map(|flow| baseline.misses(tcp(flow, 80)));
        assert_eq!(missed, [true, true, false, true, false], "{replacement}");
        assert_eq!(baseline.counts("tables.evicted")[0], 1);
    }
    // Flow 1 is the least recently used, but is known to be sending now.
    let settings = "cache = 2\nidle_timeout = 600\nreplacement = 'fdrc'\n\
                    [[periodic]]\nmatch = 'tcp,tp_src=1'\nperiod = 1000\nactive = 900";
    let mut baseline = Baseline::start(&diamond(settings, "actions=next"));
    let missed = [1, 2, 3, 4, 1].map(|flow| baseline.misses(tcp(flow, 80)));
    assert_eq!(missed, [true, true, true, true, false]);
}
