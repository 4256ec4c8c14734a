//! The flows that are offered, and the policy that both modes enforce.

use std::collections::HashSet;
use std::path::Path;

use elements::io::capture::Reader;
use engine::{Diagnostic, Result};
use rules::action::Operation;
use rules::classifier::{Classifier, Entry};
use rules::generate::{self, Rng};
use rules::scan::FramePacket;
use rules::space::{ether_type, protocol};
use rules::{
    Action, Fate, Field, FieldMatch, Key, Match, Module, ModuleId, Policy, PortId, Priority, Rule,
    SwitchId,
};
use text::Source;

use crate::Settings;

/// The fields in which flows differ.
const TUPLE: [Field; 8] = [
    Field::DlType,
    Field::NwSrc,
    Field::NwDst,
    Field::Ipv6Src,
    Field::Ipv6Dst,
    Field::NwProto,
    Field::TpSrc,
    Field::TpDst,
];
/// Where the tester's frames enter the network.
const INGRESS: (SwitchId, PortId) = (SwitchId(1), PortId(1));
/// The Ethernet addresses of the tester's sender and receiver.
const ETHERS: [(Field, u128); 2] =
    [(Field::DlSrc, 0x0200_0000_0001), (Field::DlDst, 0x0200_0000_0002)];
/// How many headers are tried for each flow that is wanted.
const TRIES: usize = 8;

pub struct Workload {
    pub policy: Policy,
    /// A frame of each flow. They are sent over and over.
    pub frames: Vec<Vec<u8>>,
    /// A frame of one more flow, which never ends.
    pub long_flow: Vec<u8>,
    /// The flows and the rules, in words.
    pub words: String,
    pub notes: Vec<String>,
}

/// Whether it is of a whole TCP or UDP packet, whose flow the generator can tell from others.
fn has_ports(key: &Key) -> bool {
    let is_transport =
        [protocol::TCP, protocol::UDP].map(u128::from).contains(&key.get(Field::NwProto));
    is_transport && key.carries(Field::TpSrc) && key.get(Field::Frag) == 0
}

fn tuple(key: &Key) -> [u128; TUPLE.len()] {
    TUPLE.map(|field| key.get(field))
}

fn parse(frame: &[u8]) -> Option<Key> {
    Key::parse(frame, INGRESS.0, INGRESS.1).ok()
}

fn usual_flow() -> Key {
    let fields = [
        (Field::DlType, ether_type::IPV4.into()),
        (Field::NwSrc, 0xc612_0001),
        (Field::NwDst, 0xc613_0001),
        (Field::NwProto, protocol::UDP.into()),
        (Field::TpDst, 1024),
    ];
    fields.into_iter().fold(Key::default(), |key, (field, value)| key.with(field, value))
}

/// These flows, and then the same again and again with their next ports.
fn with_other_ports(flows: &[Key]) -> impl Iterator<Item = Key> {
    (0u128..).flat_map(move |pass| {
        let shift =
            move |key: Key, field, by: u128| key.with(field, (key.get(field) + by) & 0xffff);
        flows
            .iter()
            .map(move |&key| shift(shift(key, Field::TpSrc, pass), Field::TpDst, pass >> 16))
    })
}

/// The first `most` TCP and UDP flows of a capture.
fn captured_flows(path: &Path, most: usize, notes: &mut Vec<String>) -> Result<Vec<Key>> {
    let (mut reader, mut seen, mut flows) =
        (Reader::open(path)?.usable_only()?, HashSet::new(), Vec::new());
    while flows.len() < most
        && let Some(record) = reader.next()?
    {
        let frame = record.ethernet()?;
        // The capture may have kept only the headers.
        let key = parse(&frame).or_else(|| parse(&[&frame[..], &[0; 65_535]].concat()));
        flows.extend(key.filter(|key| has_ports(key) && seen.insert(tuple(key))));
    }
    notes.extend(reader.warning().map(|warning| warning.message().to_owned()));
    if flows.is_empty() {
        return Err(format!("{} holds no TCP or UDP packet", path.display()).into());
    }
    Ok(flows)
}

/// The user's rules, for a network whose only destination is `receiver`.
fn read_policy(
    path: &Path,
    list: Option<&str>,
    receiver: PortId,
    notes: &mut Vec<String>,
) -> Result<Policy> {
    let file = rules::file::read(&Source::read(path)?)?;
    notes.extend(
        file.warnings().iter().take(3).map(|it| format!("{}: {}", path.display(), it.message())),
    );
    let (mut policy, _) = file.select(list)?;
    let (last, mut shortened) = (policy.modules.last().map(|module| module.id), 0);
    for module in &mut policy.modules {
        for rule in &mut module.rules {
            let end = match rule.action.end() {
                Action::Next if Some(module.id) < last => Action::Next,
                &Action::Goto(id) if Some(id) <= last => Action::Goto(id),
                Action::Drop | Action::Reject => Action::Drop,
                _ => Action::Output(receiver),
            };
            let is_kept = |operation: &&Operation| {
                use Operation::{Log, Meter, Mirror, Via, Visit};
                !matches!(operation, Log(_) | Meter(_) | Mirror(_) | Via(_) | Visit(_))
            };
            let program = rule.action.program();
            shortened += usize::from(!program.iter().all(|it| is_kept(&it)));
            rule.action = Action::list(program.iter().filter(is_kept).cloned().collect(), end);
        }
    }
    if shortened > 0 {
        notes.push(format!("`meter`, `mirror`, `log`, `via` and `visit` were left out of {shortened} rules, in both modes"));
    }
    Ok(policy)
}

/// Says whether the policy delivers a frame.
fn delivery(policy: &Policy) -> impl Fn(&[u8]) -> bool {
    let classifier = |module: &Module| {
        let entry = |(rule, value): (&Rule, u32)| Entry {
            pattern: rule.pattern.clone(),
            rank: Entry::rank(rule.priority, value),
            value,
        };
        (module.id, Classifier::build(module.rules.iter().zip(0..).map(entry)))
    };
    let classifiers = std::collections::BTreeMap::from_iter(policy.modules.iter().map(classifier));
    move |frame| {
        let winner =
            |module: &Module, key: &Key| Some(classifiers[&module.id].lookup(key)? as usize);
        let mut packet = FramePacket::new(frame, INGRESS.0, INGRESS.1);
        matches!(policy.scan_frame_by(winner, &mut packet, &mut ()), Ok(Fate::Output(_)))
    }
}

fn rule_for_each(flows: &[(Key, Vec<u8>)], receiver: PortId) -> Policy {
    let rule = |(key, _): &(Key, Vec<u8>)| {
        let fields = TUPLE.into_iter().filter(|&field| key.carries(field));
        let pattern =
            fields.fold(Match::any(), |all, it| all.with(it, FieldMatch::exact(key.get(it))));
        Rule::new(pattern, Priority(1), Action::Output(receiver))
    };
    Policy::new(vec![Module::new(ModuleId(0), "flows", flows.iter().map(rule).collect())])
}

/// Up to `wanted` distinct flows that the policy delivers, and how many it does not.
fn choose(
    headers: impl Iterator<Item = Key>,
    wanted: usize,
    policy: Option<&Policy>,
) -> (Vec<(Key, Vec<u8>)>, usize) {
    let rules = || policy.iter().flat_map(|it| &it.modules).flat_map(|it| &it.rules);
    // A controller that learns addresses knows only the tester's.
    let is_free = |(field, _): &(Field, u128)| !rules().any(|rule| rule.pattern.constrains(*field));
    let ethers = Vec::from_iter(ETHERS.into_iter().filter(is_free));
    let (delivers, mut seen, mut denied) = (policy.map(delivery), HashSet::new(), 0);
    let flows = headers.take(wanted * TRIES).filter_map(|key| {
        let key = ethers.iter().fold(key, |key, &(field, value)| key.with(field, value));
        let frame = generate::frame(&key, 0);
        let key = parse(&frame).filter(|key| has_ports(key) && !seen.contains(&tuple(key)))?;
        if delivers.as_ref().is_some_and(|delivers| !delivers(&frame)) {
            denied += 1;
            return None;
        }
        seen.insert(tuple(&key));
        Some((key, frame))
    });
    (Vec::from_iter(flows.take(wanted)), denied)
}

impl Workload {
    pub fn new(settings: &Settings, receiver: PortId) -> Result<Self> {
        let (wanted, mut notes) = (settings.graph_test.flows as usize + 1, Vec::new());
        let (file, list) = (settings.rules.first(), settings.port_test.list.as_deref());
        let policy = file.map(|path| read_policy(path, list, receiver, &mut notes)).transpose()?;
        let ((mut flows, denied), origin) = match (&settings.pcap, &policy) {
            (Some(path), _) => {
                let captured = captured_flows(path, wanted, &mut notes)?;
                let more =
                    if captured.len() < wanted { ", then the same with other ports" } else { "" };
                let origin = format!(
                    "flows (the headers of {} in {}{more})",
                    captured.len(),
                    path.display()
                );
                (choose(with_other_ports(&captured), wanted, policy.as_ref()), origin)
            }
            (None, Some(policy)) => {
                let rules = policy.modules.iter().flat_map(|module| &module.rules);
                let rules = Vec::from_iter(rules.filter(|rule| *rule.action.end() != Action::Drop));
                let mut random = Rng::with_seed(settings.seed);
                let draw = || Some(generate::key_in(&random.choice(&rules)?.pattern, &mut random));
                (
                    choose(std::iter::from_fn(draw), wanted, Some(policy)),
                    "flows from inside the rules".into(),
                )
            }
            (None, None) => (
                choose(with_other_ports(&[usual_flow()]), wanted, None),
                "UDP flows of 64 bytes".into(),
            ),
        };
        let (count, policy) =
            (flows.len(), policy.unwrap_or_else(|| rule_for_each(&flows, receiver)));
        let Some((_, long_flow)) = flows.pop().filter(|_| count > 1) else {
            return Err(Diagnostic::new(format!("the rules deliver {count} of the TCP and UDP flows that were tried, and two are needed"))
                .help("only a flow that comes back can be measured; give rules that pass some"));
        };
        if denied > 0 {
            notes.push(format!("{denied} headers that the rules drop were not sent, since they would pass for losses"));
        }
        let rules = match file {
            Some(path) => format!("under the {} rules of {}", policy.rule_count(), path.display()),
            None => "each with a rule of its own".into(),
        };
        let words = format!("{} {origin}, {rules}", flows.len());
        Ok(Self {
            policy,
            frames: flows.into_iter().map(|flow| flow.1).collect(),
            long_flow,
            words,
            notes,
        })
    }

    /// How many rules the ingress holds: so few that a flow's rule is gone when the flow comes again.
    pub fn cache(&self) -> usize {
        (self.frames.len() / 16).max(16)
    }
}
