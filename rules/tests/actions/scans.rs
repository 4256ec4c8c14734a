//! Later modules see what earlier ones wrote, in the scan of a frame and in that of a key.

use detent_rules::action::{Meter, Operation, Stop};
use detent_rules::generate::{self, Repertoire, Rng};
use detent_rules::scan::{FramePacket, Hooks, Loss};
use detent_rules::{Fate, Field, Malformed, ModuleId, PortId, RuleId, SwitchId, Target};

use crate::packet::{Kind, Packet, UDP};
use crate::read;

fn arrival(packet: &Packet) -> FramePacket {
    FramePacket::new(&packet.frame(), SwitchId(1), PortId(1))
}

fn name(name: &str) -> Target {
    Target::Name(name.into())
}

fn rule(module: u8, index: u32) -> RuleId {
    RuleId { module: ModuleId(module), index }
}

#[test]
fn a_frame_comes_out_with_every_effect() {
    let policy = read(
        "table=0,name=voice,udp,actions=log,set_field:46->ip_dscp,write_metadata:0xf5,mirror:ids,mod_vlan_vid:3,via:s2,next
         table=1,ip,ip_dscp=46,dl_vlan=3,metadata=0xf5,actions=write_metadata:0/0xf0,paint:7,via:s3,goto_table:3
         table=2,actions=drop
         table=3,metadata=5,actions=pop_vlan,dec_ttl,forward:h2",
    );
    let sent = Packet::plain(Kind::V4, UDP);
    let (marked, length) = (Packet { dscp: 46, ..sent.clone() }, sent.frame().len());
    let mut packet = arrival(&sent);
    assert_eq!(policy.unwrap().scan_frame(&mut packet, &mut ()), Ok(Fate::Forward(name("h2"))));
    let expected = FramePacket {
        metadata: 5,
        paint: 7,
        vias: vec![name("s2"), name("s3")],
        mirrors: vec![(name("ids"), marked.frame())],
        logs: vec![("voice".into(), sent.frame())],
        counted: vec![(rule(0, 0), length), (rule(1, 0), length + 4), (rule(3, 0), length + 4)],
        ..arrival(&Packet { ttl: 63, ..marked })
    };
    assert_eq!(packet, expected);
}

/// Branch 0 cuts the frame short, 1 discards it, and 2 changes its port. Only meter 1 has tokens.
struct Graph;

impl Hooks for Graph {
    fn visit(&mut self, branch: u8, packet: &mut FramePacket) -> Result<(), Loss> {
        match branch {
            0 => packet.frame.truncate(5),
            1 => return Err(Loss::Taken("discarded")),
            _ => packet.frame[37] = 81,
        }
        Ok(())
    }

    fn police(&mut self, meter: &Meter, _: &FramePacket) -> bool {
        meter.id == 1
    }
}

#[test]
fn visits_meters_and_limits_can_end_a_scan() {
    let stopped = |module, stop| Ok(Fate::Stopped(rule(module, 0), stop));
    for (actions, fate) in [
        ("visit:0", Err(Loss::Malformed(Malformed::Ethernet))),
        ("visit:1", Err(Loss::Taken("discarded"))),
        ("meter:1,visit:2", Ok(Fate::Output(PortId(2)))),
        ("visit:2,mod_tp_dst:80", Ok(Fate::NoMatch(ModuleId(1)))),
        ("meter:2", stopped(0, Stop::OverRate)),
        ("mod_nw_ttl:2,dec_ttl,dec_ttl", stopped(0, Stop::TtlExpired)),
        ("via:a,via:b,via:c,mod_tp_dst:81", stopped(1, Stop::TooManyVias)),
    ] {
        let policy = read(&format!(
            "meter=1,pktps,rate=1\nmeter=2,pktps,rate=1\nactions={actions},next
             table=1,tp_dst=81,actions=via:d,output:2"
        ));
        let mut packet = arrival(&Packet::plain(Kind::V4, UDP));
        assert_eq!(policy.unwrap().scan_frame(&mut packet, &mut Graph), fate, "{actions}");
    }
}

#[test]
fn the_scan_of_a_key_agrees_with_that_of_its_frame() {
    let (rng, mut diverted) = (&mut Rng::with_seed(1), 0);
    for _ in 0..600 {
        let plain = generate::dense_policy(rng, 5, 6);
        let mut policy = plain.clone();
        generate::add_programs(&mut policy, rng, &Repertoire::full(&["h"], &["s"], 2));
        for _ in 0..40 {
            let key = generate::dense_key(rng);
            let [switch, port] = [Field::InSwitch, Field::InPort].map(|it| key.get(it) as u16);
            let frame = generate::frame(&key, 200);
            let mut packet = FramePacket::new(&frame, SwitchId(switch), PortId(port));
            let (key, mut rules) = (packet.key().unwrap(), Vec::new());
            let (fate, last) = policy.follow(&key, |rule, _| rules.push(rule));
            assert_eq!(policy.scan_frame(&mut packet, &mut ()).as_ref(), Ok(&fate));
            assert_eq!(rules, Vec::from_iter(packet.counted.iter().map(|it| it.0)));
            assert!(matches!(fate, Fate::Stopped(..)) || packet.key() == Ok(last));
            let writes = |id: &RuleId| {
                policy.rule(*id).unwrap().action.program().iter().any(Operation::writes_bytes)
            };
            diverted += usize::from(rules.iter().any(writes) && plain.scan(&key, |_| {}) != fate);
        }
    }
    assert!(diverted > 200, "{diverted}");
}
