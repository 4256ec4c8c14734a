//! What a trace says of a pass through one flow table.

use control::openflow::Instructions;
use engine::{Context, Packet};
use rules::action::Operation;
use rules::classifier::MISS;
use wire::openflow::PortNumber;

use super::version::Version;

fn action(operation: &Operation) -> String {
    match *operation {
        Operation::Output(PortNumber::CONTROLLER, _) => "controller".into(),
        Operation::Output(PortNumber::FLOOD, _) => "flood".into(),
        Operation::Output(PortNumber::ALL, _) => "all".into(),
        Operation::Output(PortNumber::IN_PORT, _) => "in_port".into(),
        Operation::Output(PortNumber(port), _) => format!("output:{port}"),
        Operation::Group(group) => format!("group:{group}"),
        _ => operation.to_string(),
    }
}

fn instructions(program: &Instructions) -> String {
    let mut all = Vec::from_iter(program.meter.map(|meter| format!("meter:{meter}")));
    all.extend(program.apply.iter().map(action));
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
pub fn remark(packet: &mut Packet, (table, slot): (u8, u32), version: &Version, cx: &mut Context) {
    let flow = (slot != MISS).then(|| {
        let flow = version.slots.of(cx.worker()).at(slot).action();
        (flow.cookie, version.instructions(flow.program).clone())
    });
    cx.remark(packet, move || match flow {
        Some((cookie, program)) => {
            format!("table {table}: cookie={cookie:#x},actions={}", instructions(&program)).into()
        }
        None => format!("table {table}: no match").into(),
    });
}
