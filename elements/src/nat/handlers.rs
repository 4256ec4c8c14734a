//! The handlers of the rewriters.

use engine::prelude::*;
use engine::value::{Numbered, Raw};
use engine::{Deferred, Handler};

use super::flow::{Flow, Space};
use super::input::InputSpec;
use super::lifetime::Direction;
use super::rewriter::{Class, Core, Rewriter};

/// Adds the handlers that all of them have.
pub fn declare<C: Class>(class: Declaration<Rewriter<C>>) -> Declaration<Rewriter<C>> {
    class
        .query("table_size", "How many mappings this rewriter has.", own_size)
        .query("nmappings", "Another name for `table_size`.", own_size)
        .query("size", "How many mappings count against its capacity.", |this, _, cx| {
            this.core.with_table(cx, |_, table, _| table.len().to_string())
        })
        .read("mapping_failures", "New flows that found no port or no room.", |this| {
            this.core.translator.failures
        })
        .query("capacity", "The most mappings. Lowering it evicts some.", |this, _, cx| {
            this.core.with_table(cx, |_, table, _| table.capacity.to_string())
        })
        .write("capacity", "", |this, capacity: usize, cx| {
            let now = cx.now();
            this.core.with_table(cx, |_, table, _| table.resize(capacity, now))
        })
        .write("clear", "Removes all that count against the capacity.", |this, Raw(_), cx| {
            let now = cx.now();
            this.core.with_table(cx, |_, table, _| {
                [0, table.capacity].into_iter().for_each(|capacity| table.resize(capacity, now));
            })
        })
        .query("patterns", "A line for each input, with its number of mappings.", |this, _, cx| {
            Ok(describe_inputs(&mut this.core, cx)?.concat())
        })
        .query(
            Handler::OTHER,
            "`pattern0` and so on: each input's specification. Writing it removes its mappings.",
            |this, call, cx| {
                let Numbered(input, Raw(_)) = cx.parse(call)?;
                Ok(describe_inputs(&mut this.core, cx)?.swap_remove(input))
            },
        )
        .write(Handler::OTHER, "", |this, Numbered::<InputSpec>(input, spec), cx| {
            let replacement = spec.resolve(&this.core.named, cx.outputs())?;
            this.core.with_table(cx, |translator, table, member| {
                table.retain(member, |mapping| mapping.input as usize != input);
                translator.inputs[input] = replacement;
                translator.ports.forget();
            })
        })
}

fn own_size<C>(this: &mut Rewriter<C>, _: &str, cx: &mut Context) -> Result<String> {
    this.core.with_table(cx, |_, table, member| table.count(member).to_string())
}

fn describe_inputs(core: &mut Core, cx: &mut Context) -> Result<Vec<String>> {
    core.with_table(cx, |translator, table, member| {
        let mut counts = vec![0_usize; translator.inputs.len()];
        table.slots(member).for_each(|slot| counts[table[slot].input as usize] += 1);
        let describe = |(input, count)| match count {
            0 => format!("{input}\n"),
            _ => format!("{input} [{count}]\n"),
        };
        translator.inputs.iter().zip(counts).map(describe).collect()
    })
}

/// The description of the handlers that [`mappings`] serves.
pub const MAPPINGS: &str = "A line for each direction of each mapping: the flow, its translation, \
                            the outputs with its own starred, the input, and the seconds left.";

/// Lists the TCP mappings, or all the others.
pub fn mappings<C, const TCP: bool>(
    this: &mut Rewriter<C>,
    _: &str,
    cx: &mut Context,
) -> Result<Deferred> {
    let now = cx.now();
    let rows: Vec<_> = this.core.with_table(cx, |translator, table, member| {
        let wanted =
            table.slots(member).filter(|&at| (table[at].flows[0].space == Space::Tcp) == TCP);
        wanted
            .map(|at| (table[at], table.deadlines(at).0, translator.outputs(&table[at])))
            .collect()
    })?;
    Ok(Box::new(move || {
        let mut text = String::new();
        for (mapping, expiry, [forward, reply]) in rows {
            let left = ((expiry - now).as_secs_f64() - (now - expiry).as_secs_f64()).round() as i64;
            for (direction, outputs) in [
                (Direction::Reply, format!("{forward} *{reply}")),
                (Direction::Forward, format!("*{forward} {reply}")),
            ] {
                let (from, to) =
                    (mapping.flows[direction as usize], mapping.translation(direction));
                text += &format!("{from} => {to} [{outputs}] i{} exp{left}\n", mapping.input);
            }
        }
        text
    }))
}

/// The description of the handlers that [`lookup`] serves.
pub const LOOKUP: &str = "Given a TCP flow as `SADDR SPORT DADDR DPORT`, its translation, if any.";

pub fn lookup<C>(this: &mut Rewriter<C>, flow: &str, cx: &mut Context) -> Result<String> {
    let flow: Flow = cx.parse(flow)?;
    this.core.with_table(cx, |_, table, member| {
        let Some((slot, direction)) = table.find(member, flow) else { return String::new() };
        let Flow { source, destination, .. } = table[slot].translation(direction);
        format!("{} {} {} {}", source.ip(), source.port(), destination.ip(), destination.port())
    })
}
