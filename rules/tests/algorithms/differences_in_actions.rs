//! `diff` on policies with programs, against the scan of real frames.

use detent_rules::action::Operation;
use detent_rules::diff::{Change, Comparison, Outcome, witness};
use detent_rules::generate::{self, Repertoire, Rng};
use detent_rules::scan::{FramePacket, Hooks, Loss};
use detent_rules::{Action, Field, Key, Match, Policy, PortId, SwitchId, file};
use text::Source;

fn comparison() -> Comparison {
    Comparison {
        within: Match::any(),
        limit: 3000,
        any_metadata: false,
        keeps_metadata: false,
        branches_rewrite: false,
    }
}

/// Notes what the branches and meters are given. A branch gives back `frame`, if there is one.
#[derive(Default)]
struct Graph {
    frame: Option<Vec<u8>>,
    seen: Vec<String>,
}

impl Graph {
    fn note(&mut self, what: String, packet: &FramePacket) {
        self.seen.push(format!("{what} after {} and {}", packet.mirrors.len(), packet.logs.len()));
    }
}

impl Hooks for Graph {
    fn visit(&mut self, branch: u8, packet: &mut FramePacket) -> Result<(), Loss> {
        self.note(format!("{branch} {} {:?}", packet.paint, packet.frame), packet);
        packet.frame = self.frame.clone().unwrap_or(packet.frame.clone());
        Ok(())
    }

    fn police(&mut self, meter: &detent_rules::action::Meter, packet: &FramePacket) -> bool {
        self.note(meter.to_string(), packet);
        true
    }
}

/// How a packet ends, and all else that can be seen of it.
fn observe(
    policy: &Policy,
    mut packet: FramePacket,
    branch: Option<&Vec<u8>>,
) -> (Outcome, String) {
    let mut graph = Graph { frame: branch.cloned(), ..Graph::default() };
    let end = Outcome::from(policy.scan_frame(&mut packet, &mut graph).unwrap());
    packet.mirrors.sort_by(|a, b| a.0.cmp(&b.0));
    let last = match end {
        Outcome::Drop => None,
        Outcome::Reject => Some((packet.frame, 0, Vec::new())),
        _ => Some((packet.frame, packet.paint, packet.vias)),
    };
    (end, format!("{:?}", (last, packet.mirrors, packet.logs, graph.seen)))
}

/// A packet with this key, perhaps with more tags, and a key for each of those and for their end.
fn packet(key: &Key, rng: &mut Rng) -> (FramePacket, Vec<Key>) {
    let (mut frame, mut inner) = (generate::exact_frame(key, 0), Vec::new());
    for depth in 0..if key.get(Field::Vlan) == 0 { 0 } else { rng.usize(..3) } {
        let (id, priority, at) = (rng.u8(..8), rng.u8(..8), 16 + 4 * depth);
        frame.splice(at..at, [0x81, 0, priority << 5, id]);
        let tag = Key::default().with(Field::Vlan, 0x1000 + u128::from(id));
        inner.push(tag.with(Field::VlanPcp, priority.into()));
    }
    let (switch, port) = (key.get(Field::InSwitch) as u16, key.get(Field::InPort) as u16);
    (FramePacket::new(&frame, SwitchId(switch), PortId(port)), inner)
}

fn holds(change: &Change, key: &Key, inner: &[Key]) -> bool {
    let inner = inner.iter().copied().chain(std::iter::repeat(Key::default()));
    change.packets.matches(key) && change.inner_tags.iter().zip(inner).all(|(a, b)| a.matches(&b))
}

/// Whether it writes or copies what no key holds, so that packets of one box may or may not differ.
fn goes_beyond_keys(outcome: &Outcome) -> bool {
    let Outcome::List(program, _) = outcome else { return false };
    program.iter().any(|operation| match operation {
        Operation::Set(set) => set.place().0.is_none(),
        other => matches!(other, Operation::PushVlan(_) | Operation::Mirror(_)),
    })
}

#[test]
fn the_boxes_hold_the_frames_whose_fate_bytes_or_effects_differ() {
    let (mut compared, mut different, mut doubted) = (0, 0, 0);
    for seed in 0..160 {
        let rng = &mut Rng::with_seed(seed);
        let repertoire = Repertoire::full(&["h1", "h2"], &["s1", "s2"], seed as u8 % 2);
        let mut old = generate::dense_policy(rng, 3, 4);
        generate::add_programs(&mut old, rng, &repertoire);
        let mut new = old.clone();
        for rule in new.modules.iter_mut().flat_map(|module| &mut module.rules) {
            let (mut program, end) = (rule.action.program().to_vec(), rule.action.end().clone());
            match rng.u8(..16) {
                0 => program.reverse(),
                1 => drop(program.pop()),
                2 => program.extend(generate::program(rng, &repertoire, 1).iter().cloned()),
                3 => rule.pattern = generate::dense_match(rng),
                _ => continue,
            }
            (rule.action, rule.name) =
                (Action::list(program.into_iter().collect(), end), Some("logged".into()));
        }
        let Ok(changes) = comparison().changes(&old, &new) else { continue };
        let doubts = comparison().doubts(&old, &new, &changes);
        compared += 1;
        let mut keys = Vec::from_iter((0..100).map(|_| generate::dense_key(rng)));
        keys.extend(changes.iter().take(50).filter_map(|change| witness(&change.packets)));
        for key in keys {
            let (packet, inner) = packet(&key, rng);
            let key = packet.key().unwrap();
            let [before, after] = [&old, &new].map(|it| observe(it, packet.clone(), None));
            let found = Vec::from_iter(changes.iter().filter(|it| holds(it, &key, &inner)));
            different += usize::from(before != after);
            if let [change] = found[..] {
                assert_eq!((change.before.end(), change.after.end()), (&before.0, &after.0));
                let is_excused =
                    goes_beyond_keys(&change.before) || goes_beyond_keys(&change.after);
                assert!(before != after || is_excused, "seed {seed}: {key} in {change:?}");
                continue;
            }
            assert!(found.is_empty() && before == after, "seed {seed}: {key}");
            let branch = generate::exact_frame(&generate::dense_key(rng), 0);
            if observe(&old, packet.clone(), Some(&branch)) != observe(&new, packet, Some(&branch))
            {
                assert!(doubts.iter().any(|it| it.matches(&key)), "seed {seed}: {key}");
                doubted += 1;
            }
        }
    }
    assert!(compared > 150 && different > 1000 && doubted > 5, "{compared} {different} {doubted}");
}

/// The changes between two flow files, whose lines end in `;`, and then the doubts.
fn compare(old: &str, new: &str) -> Vec<String> {
    let [old, new] = [old, new].map(|text| {
        file::read(&Source::new("flows", text.replace(';', "\n"))).unwrap().select(None).unwrap().0
    });
    let changes = comparison().changes(&old, &new).unwrap();
    let doubts = comparison().doubts(&old, &new, &changes).into_iter().map(|it| format!("{it}?"));
    let tags = |it: &Change| String::from_iter(it.inner_tags.iter().map(|tag| format!("/{tag}")));
    let line = |it: &Change| format!("{}{}: {} -> {}", it.packets, tags(it), it.before, it.after);
    changes.iter().map(line).chain(doubts).collect()
}

#[test]
fn policies_that_are_written_differently_but_do_the_same_are_equivalent() {
    for (old, new) in [
        (
            "udp,tp_dst=53,actions=mod_tp_dst:99,next;table=1,udp,tp_dst=99,actions=output:1",
            "udp,tp_dst=53,actions=mod_tp_dst:99,output:1",
        ),
        (
            "tcp,actions=write_metadata:5,next;table=1,metadata=5,actions=output:1",
            "tcp,actions=output:1",
        ),
        ("ip,ip_dscp=46,actions=set_field:46->ip_dscp,next", "ip,ip_dscp=46,actions=next"),
        (
            "ip,actions=mod_nw_src:1.1.1.1,dec_ttl,next",
            "ip,actions=dec_ttl,mod_nw_src:1.1.1.1,next",
        ),
        ("actions=push_vlan:0x8100,pop_vlan,next", "actions=next"),
        ("ip,actions=mod_nw_dst:1.1.1.1,paint:1,via:s,drop", "actions=drop"),
        ("actions=mirror:a,log,mirror:b,next", "# another line;actions=mirror:b,mirror:a,log,next"),
        (
            "actions=visit:0,next;table=1,tcp,actions=next;table=1,udp,actions=next",
            "actions=visit:0,next;table=1,udp,actions=next;table=1,tcp,actions=next",
        ),
    ] {
        assert_eq!(compare(old, new), [""; 0], "{old}");
    }
}

#[test]
fn differences_are_given_in_the_fields_with_which_packets_arrive() {
    let first = "udp,tp_dst=53,actions=mod_tp_dst:99,next;table=1,udp,tp_dst=99,actions=";
    let changes = compare(&format!("{first}drop"), &format!("{first}reject"));
    assert_eq!(changes, ["udp,tp_dst=53: drop -> set_field:99->udp_dst,reject"]);

    let first = "ip,actions=dec_ttl,next;table=1,ip,nw_ttl=9,actions=";
    let changes = compare(&format!("{first}drop"), &format!("{first}next"));
    assert_eq!(changes, ["ip,nw_ttl=10: drop -> dec_ttl,pass"]);

    let first = "dl_vlan=1,actions=pop_vlan,next;table=1,dl_vlan=2,actions=";
    let changes = compare(&format!("{first}drop"), &format!("{first}next"));
    assert_eq!(changes, ["dl_vlan=1/dl_vlan=2: drop -> pop_vlan,pass"]);

    let metered =
        |rate| format!("meter=1,pktps,bands=type=drop,rate={rate};tcp,actions=meter:1,next");
    let expected = "tcp: meter:1(5 pktps burst 5),pass -> meter:1(6 pktps burst 6),pass";
    assert_eq!(compare(&metered(5), &metered(6)), [expected]);
}

#[test]
fn what_a_branch_could_change_is_in_doubt() {
    let first = "tcp,actions=visit:0,next;table=1,priority=0,actions=next";
    assert_eq!(compare(first, &format!("{first};table=1,udp,actions=drop")), ["tcp?"]);
}
