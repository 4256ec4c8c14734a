//! The cache manager makes no rule that is on its way, and none that its ingress cannot take.

use std::fmt::Write;

use std::time::{Duration, Instant};

use control::message::ToController;
use control::{Controller, Network};
use detent_fabric::{DIFANE_GRAPH, Fabric, Options};
use rules::{Field, Key, ModuleId, SwitchId};
use switch::{Agent, Overrides, Recent, Trigger, TriggerCounts};
use text::Source;
use wire::tag_stack::address_of;

use crate::dynamics::{MILLISECOND, wait};
use crate::scene::{self, arrives, tcp};

const INGRESS: SwitchId = SwitchId(1);
const AUTHORITY: SwitchId = SwitchId(2);

/// An ingress and an authority, with a rule for each source port below `ports`.
fn pair(settings: &str, ports: u16) -> Network {
    let toml = r#"
        switch = [{ name = "s1" }, { name = "a1", authority = true }]
        link = [{ between = ["s1", "a1"] }]
        host = [{ name = "h1", switch = "s1", ip = "192.0.2.1" }, { name = "h2", switch = "a1", ip = "192.0.2.2" }]
        module = [{ name = "each", rules = "each.flows" }]"#;
    let mut flows = String::new();
    (0..ports).for_each(|port| _ = writeln!(flows, "tcp,tp_src={port},actions=forward:h2"));
    scene::parse(&format!("{toml}\n[network]\nreplacement = 'lru'\n{settings}"), &flows)
}

/// The pair, with MERGE at 10 ms and `path` in the way of cache messages.
fn merging(settings: &str, path: &str) -> Fabric {
    let graph = DIFANE_GRAPH
        .replace("QUEUE $QUEUE", "QUEUE $QUEUE, MERGE 10ms")
        .replace("Encap(cache) -> underlay", &format!("Encap(cache) -> {path} underlay"));
    let options = Options { graph: Source::new("switch.click", graph), ..Options::default() };
    Fabric::start(pair(settings, 2), options).unwrap()
}

fn counts<const N: usize>(fabric: &mut Fabric, switch: SwitchId, names: [&str; N]) -> [u64; N] {
    names.map(|name| fabric.read(switch, name).unwrap().parse().unwrap())
}

#[test]
fn triggers_for_a_rule_on_its_way_are_merged() {
    let mut fabric = merging("", "SetTimestamp -> Queue -> DelayUnqueue(0.008) ->");
    for destination in [80, 80, 81, 80, 82] {
        assert!(arrives(&mut fabric, &tcp(0, destination)));
        wait(&mut fabric, MILLISECOND);
    }
    let names = ["trigger.count", "trigger.merged", "tcam.merged", "tcam.rules_sent"];
    assert_eq!(counts(&mut fabric, AUTHORITY, names), [3, 2, 2, 1]);
    wait(&mut fabric, 5 * MILLISECOND);
    assert_eq!(counts(&mut fabric, INGRESS, ["tcam.installed", "tcam.duplicates"]), [1, 0]);
}

#[test]
fn a_rule_that_is_slower_than_the_merge_time_is_counted_when_it_comes_again() {
    let mut fabric = merging("", "SetTimestamp -> Queue -> DelayUnqueue(0.015) ->");
    for _ in 0..3 {
        assert!(arrives(&mut fabric, &tcp(0, 80)));
        wait(&mut fabric, 11 * MILLISECOND);
    }
    assert_eq!(counts(&mut fabric, INGRESS, ["tcam.installed", "tcam.duplicates"]), [1, 1]);
}

/// The milliseconds for which a steady flow misses the cache.
fn time_to_cache(fabric: &mut Fabric) -> Option<usize> {
    let before = counts(fabric, INGRESS, ["tcam.installed"]);
    (0..100).position(|_| {
        assert!(arrives(fabric, &tcp(0, 80)));
        wait(fabric, MILLISECOND);
        counts(fabric, INGRESS, ["tcam.installed"]) > before
    })
}

#[test]
fn a_lost_or_evicted_rule_is_sent_again_when_the_merge_time_is_up() {
    let first_is_lost = "lossy :: RoundRobinSwitch; lossy[0] -> Discard; lossy[1] ->";
    assert_eq!(time_to_cache(&mut merging("", first_is_lost)), Some(11));

    let mut fabric = merging("cache = 1", "");
    assert!(arrives(&mut fabric, &tcp(0, 80)) && arrives(&mut fabric, &tcp(1, 80)));
    assert_eq!(time_to_cache(&mut fabric), Some(11));
}

/// The pair's agents alone, whose packets the test carries.
struct Agents {
    ingress: Agent,
    authority: Agent,
    next_port: u16,
}

impl Agents {
    const PORTS: u16 = 8000;

    fn new(workers: usize, threads: usize) -> Self {
        let agents = [(); 2]
            .map(|()| Agent::new(workers, 1024, Overrides { threads, ..Overrides::default() }));
        let mut controller = Controller::new(pair("cache = 8000", Self::PORTS));
        for (agent, id) in agents.iter().zip([INGRESS, AUTHORITY]) {
            controller.receive(id, ToController::Hello(agent.hello()));
        }
        for (id, message) in controller.poll(Duration::ZERO) {
            agents[Network::index(id)].receive(message, Duration::ZERO);
        }
        let [ingress, authority] = agents;
        Self { ingress, authority, next_port: 0 }
    }

    /// Has a worker of the authority meet so many new flows.
    fn miss(&mut self, worker: usize, flows: u16) -> TriggerCounts {
        let (rules, mut counts) = (self.authority.rules(), TriggerCounts::default());
        let trigger = |port: u16| {
            let tcp = Key::default().with(Field::DlType, 0x800).with(Field::NwProto, 6);
            let (key, mut slot) = (tcp.with(Field::TpSrc, port.into()), [0]);
            rules.search(0, &[&key], &mut slot);
            move || {
                Some(Trigger { key, slot: slot[0], module: ModuleId(0), ingress: address_of(1) })
            }
        };
        let misses = (self.next_port..self.next_port + flows).map(trigger);
        self.authority.channels().fire(worker, misses, &mut Recent::default(), &mut counts);
        self.next_port += flows;
        counts
    }

    /// Returns how many rules the authority sent for 100 new flows.
    fn offer(&mut self, now: Duration) -> u64 {
        let before = self.authority.exchange_counts().rules_sent;
        self.miss(0, 100);
        self.authority.poll(now);
        carry(&self.authority, &self.ingress);
        self.authority.exchange_counts().rules_sent - before
    }

    /// Leaves the ingress behind, and the authority told so.
    fn overwhelmed() -> Self {
        let mut agents = Self::new(1, 1);
        assert!((0..40).all(|_| agents.offer(Duration::ZERO) == 100));
        agents.ingress.poll(Duration::ZERO);
        carry(&agents.ingress, &agents.authority);
        assert_eq!(agents.offer(Duration::ZERO), 0);
        assert_eq!(agents.ingress.exchange_counts().pauses, 1);
        assert_eq!(agents.authority.exchange_counts().declined, 100);
        while agents.ingress.poll(Duration::ZERO).0 {}
        assert_eq!(agents.ingress.cache_size(), 4000);
        agents
    }
}

fn carry(from: &Agent, to: &Agent) {
    let channels = to.channels();
    from.channels().take_packets(usize::MAX, |_, packet| assert!(channels.receive(0, packet)));
}

#[test]
fn an_authority_pauses_until_its_ingress_has_caught_up() {
    let mut agents = Agents::overwhelmed();
    carry(&agents.ingress, &agents.authority);
    assert_eq!(agents.offer(Duration::ZERO), 100);
}

#[test]
fn a_pause_whose_end_is_lost_ends_by_itself() {
    let mut agents = Agents::overwhelmed();
    assert_eq!([19, 20].map(|time| agents.offer(time * MILLISECOND)), [0, 100]);
}

#[test]
fn a_worker_that_floods_sheds_only_its_own_triggers() {
    let mut agents = Agents::new(2, 1);
    assert_eq!(agents.miss(0, 1500), TriggerCounts { sent: 1024, merged: 0, shed: 476 });
    assert_eq!(agents.miss(1, 10), TriggerCounts { sent: 10, merged: 0, shed: 0 });
    agents.authority.poll(Duration::ZERO);
    carry(&agents.authority, &agents.ingress);
    agents.ingress.poll(Duration::ZERO);
    let newest = agents.ingress.newest_cache_rules(1);
    assert_eq!(newest[0].pattern.get(Field::TpSrc).as_exact(), Some(1509));
}

#[test]
fn several_threads_make_the_rules_that_one_would() {
    let [one, several] = [1, 4].map(|threads| {
        let (mut agents, start) = (Agents::new(4, threads), Instant::now());
        (0..4).for_each(|worker| assert_eq!(agents.miss(worker, 1000).sent, 1000));
        agents.authority.start_manager(threads, || (), move || start.elapsed()).unwrap();
        while agents.ingress.cache_size() < 4000 {
            assert!(start.elapsed() < Duration::from_secs(120), "rules are missing");
            carry(&agents.authority, &agents.ingress);
            agents.ingress.poll(Duration::ZERO);
            std::thread::sleep(MILLISECOND);
        }
        let mut rules =
            Vec::from_iter(agents.ingress.cache_rules().iter().map(ToString::to_string));
        rules.sort();
        rules
    });
    assert_eq!(one, several);
}
