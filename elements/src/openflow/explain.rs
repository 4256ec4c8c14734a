//! What a trace says of a pass through one flow table.

use std::sync::atomic::Ordering::Relaxed;

use control::openflow::{Operation, Program};
use engine::{Context, Packet};
use rules::classifier::MISS;
use wire::openflow::PortNumber;

use super::picture::{Picture, Step};

fn action(operation: &Operation) -> String {
    match *operation {
        Operation::PopVlan => "pop_vlan".into(),
        Operation::PushVlan(kind) => format!("push_vlan:{kind:#06x}"),
        Operation::DecrementTtl => "dec_ttl".into(),
        Operation::SetTtl(ttl) => format!("mod_nw_ttl:{ttl}"),
        Operation::Set(field, value) => format!("set_field:{value:#x}->{field:?}"),
        Operation::Output(PortNumber::CONTROLLER, _) => "controller".into(),
        Operation::Output(PortNumber::FLOOD, _) => "flood".into(),
        Operation::Output(PortNumber::ALL, _) => "all".into(),
        Operation::Output(PortNumber::IN_PORT, _) => "in_port".into(),
        Operation::Output(PortNumber(port), _) => format!("output:{port}"),
    }
}

fn instructions(program: &Program) -> String {
    let mut all: Vec<String> = program.apply.iter().map(action).collect();
    all.extend(program.clear.then(|| "clear_actions".into()));
    let written = Vec::from_iter(program.write.iter().map(action)).join(",");
    all.extend((!written.is_empty()).then(|| format!("write_actions({written})")));
    all.extend(
        program.metadata.map(|(value, mask)| format!("write_metadata:{value:#x}/{mask:#x}")),
    );
    all.extend(program.goto.map(|table| format!("goto_table:{table}")));
    if all.is_empty() { "drop".into() } else { all.join(",") }
}

/// `slot` is what the lookup in `table` gave.
#[cold]
pub fn remark(packet: &mut Packet, (table, slot): (u8, u32), picture: &Picture, cx: &mut Context) {
    let flow = (slot != MISS).then(|| {
        let step: Step = bytemuck::cast(picture.steps.at(slot).load(Relaxed));
        (picture.cookies.at(slot).load(Relaxed), picture.programs.at(step.program).clone())
    });
    cx.remark(packet, move || match flow {
        Some((cookie, program)) => {
            format!("table {table}: cookie={cookie:#x},actions={}", instructions(&program)).into()
        }
        None => format!("table {table}: no match").into(),
    });
}
