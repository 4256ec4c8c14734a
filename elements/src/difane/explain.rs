//! Which rules a traced packet met. A worker notes only raw facts; the reader's thread words them.

use std::sync::Arc;

use control::{CounterId, Endpoint};
use engine::{Context, Packet};
use rules::{Key, ModuleId};
use switch::{Decision, Kind, NO_MODULE, Prepared};

use super::packet_state::{Flags, Memo, PacketState, Phase};
use super::remark::{Pass, Remark, remark};
use super::tcam::View;

fn describe(program: Option<Arc<Prepared>>, decision: Decision, module: u8) -> String {
    let port = decision.port();
    let end = match decision.kind() {
        Kind::After if decision.module() == module => "next".into(),
        Kind::After => format!("goto_table:{}", u16::from(decision.module()) + 1),
        Kind::Deliver if port == Endpoint::ANY_PORT.0 => "forward".into(),
        Kind::Deliver => format!("forward to port {port}"),
        Kind::Output => format!("output:{port}"),
        Kind::Drop => "drop".into(),
        Kind::Reject => "reject".into(),
        Kind::NoMatch | Kind::NoHost => "no match".into(),
        Kind::Redirect => "redirect".into(),
        Kind::Stranded | Kind::Malformed => "no authority".into(),
    };
    program.map_or(String::new(), |prepared| prepared.program.to_string()) + &end
}

/// Remarks on a pass through `module` that met the rule in `slot`, and returns the next module.
fn pass(view: &View, module: u8, slot: u32, packet: &mut Packet, cx: &mut Context) -> Option<u8> {
    let (rules, labels, action) = (view.rules, view.labels.clone(), view.slots.at(slot).action());
    let (decision, origins, lineage) =
        (action.decision, rules.origins.clone(), rules.layout.lineage);
    let program = rules.program(action.program).filter(|_| decision.has_program()).cloned();
    remark(packet, cx, move || {
        let counter =
            decision.verdict().map(|_| CounterId(action.rule)).filter(|&it| it != CounterId::NONE);
        Remark::Pass(Box::new(Pass {
            module,
            module_name: labels.module_name(ModuleId(module)),
            kind: decision.rule_kind(),
            action: describe(program, decision, module),
            to: Some(decision.address()).filter(|&to| to != [0; 4]).map(Into::into),
            pattern: origins.pattern(slot).map(ToString::to_string),
            counter: counter.map(|counter| counter.0),
            lineage,
            rule: counter.and_then(|counter| labels.citation(counter)),
        }))
    });
    let next = rules.layout.first_module[usize::from(decision.module()) + 1];
    (decision.is(Kind::After) && next != NO_MODULE).then_some(next as u8)
}

/// For a packet that has just been looked up.
pub fn lookup(view: &View, packet: &mut Packet, cx: &mut Context) {
    let state = packet.extension::<PacketState>().filter(|it| it.flags.has(Flags::LOOKED_UP));
    if let Some(&state) = state.filter(|state| !state.decision.is(Kind::Malformed)) {
        pass(view, state.module, state.slot, packet, cx);
    }
}

/// For a packet that has just left the flow cache. A plain hit keeps no trail, so its passes are
/// made again, on the same rules.
pub fn recall(view: &View, packet: &mut Packet, cx: &mut Context) {
    let state = packet.extension::<PacketState>().copied();
    let state = state.filter(|state| state.is(Phase::Recalled) || state.is(Phase::Replaying));
    let hit = state.is_some();
    remark(packet, cx, move || Remark::FlowCache { hit });
    let (mut key, layout) = (Key::default(), &view.rules.layout);
    let Some(state) = state.filter(|state| state.read_key(packet.data(), layout, &mut key)) else {
        return;
    };
    let memo = packet.scratch::<Memo>().copied().filter(|_| state.is(Phase::Replaying));
    let mut known = memo.iter().flat_map(|memo| memo.trail.slots());
    let mut next = u8::try_from(layout.first_module[0]).ok();
    while let Some(module) = next {
        let mut slot = [0];
        match known.next() {
            Some(&recalled) => slot = [recalled],
            None => view.rules.search(module, &[&key], &mut slot),
        }
        next = pass(view, module, slot[0], packet, cx);
    }
}

/// For a packet that has just triggered the cache manager.
pub fn trigger(view: &View, packet: &mut Packet, cx: &mut Context) {
    let Some(&state) = packet.extension::<PacketState>() else { return };
    let (mut key, layout, origins) =
        (Key::default(), &view.rules.layout, view.rules.origins.clone());
    state.read_key(packet.data(), layout, &mut key);
    let ingress = state.ingress(layout.address);
    remark(packet, cx, move || {
        let rule = origins.cache_rule(state.slot, &key);
        Remark::CacheRule { rule: rule.map(|rule| rule.to_string()), ingress }
    });
}
