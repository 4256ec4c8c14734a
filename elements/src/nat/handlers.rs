//! The handlers of the rewriters. Each worker answers for its own mappings.

use engine::Handler;
use engine::prelude::*;
use engine::value::{Numbered, Raw};

use super::flow::{Flow, Space};
use super::input::InputSpec;
use super::lifetime::Direction;
use super::rewriter::{Class, Rewriter, no_table};
use super::table::{Entry, MAX_MAPPINGS, direction_of, flows_of, member_of};

/// Adds the handlers that all of them have.
pub fn declare<C: Class>(class: Declaration<Rewriter<C>>) -> Declaration<Rewriter<C>> {
    let total = |counts: Vec<usize>| counts.into_iter().sum::<usize>();
    class
        .gathered_in("table_size", "How many mappings this rewriter has.", own_size, total)
        .gathered_in("nmappings", "Another name for `table_size`.", own_size, total)
        .gathered_in(
            "size",
            "How many mappings count against its capacity.",
            |this, _, cx| this.core.with_table(cx, |_, table, _| table.len()),
            total,
        )
        .sum("mapping_failures", "New flows that found no port or no room.", |this| {
            this.core.translator.failures
        })
        .gathered_in(
            "capacity",
            "The most mappings. Lowering it evicts some.",
            |this, _, cx| this.core.store.with(cx, |_, capacity, _| *capacity).ok_or_else(no_table),
            |workers| workers[0],
        )
        .write("capacity", "", |this, capacity: usize, cx| {
            let changed = this.core.store.with(cx, |table, written, cx| {
                table
                    .set_capacity(capacity.min(MAX_MAPPINGS), cx.now())
                    .map(|()| *written = capacity)
            });
            changed.ok_or_else(no_table)?
        })
        .write("clear", "Removes all that count against the capacity.", |this, Raw(_), cx| {
            this.core.with_table(cx, |_, table, _| table.retain(|_| false))
        })
        .gathered_in(
            "patterns",
            "A line for each input, with its number of mappings.",
            |this, _, cx| inputs(this, cx),
            describe_inputs,
        )
        .gathered_query(
            Handler::OTHER,
            "`pattern0` and so on: each input's specification. Writing it removes its mappings.",
            |this, call, cx| {
                let Numbered(input, Raw(_)) = cx.parse(call)?;
                Ok(vec![inputs(this, cx)?.swap_remove(input)])
            },
            describe_inputs,
        )
        .write(Handler::OTHER, "", |this, Numbered::<InputSpec>(input, spec), cx| {
            let replacement = spec.resolve(&this.core.named, C::PROTOCOLS, cx.outputs())?;
            this.core.with_table(cx, |translator, table, _| {
                table.retain(|it| {
                    (member_of(it), it.value.input.into()) != (translator.member, input)
                });
                translator.inputs[input] = replacement;
                translator.ports.forget();
            })
        })
}

fn own_size<C>(this: &mut Rewriter<C>, _: &str, cx: &mut Context) -> Result<usize> {
    Ok(inputs(this, cx)?.into_iter().map(|(_, count)| count).sum())
}

/// Each input's specification, and its number of mappings.
fn inputs<C>(this: &mut Rewriter<C>, cx: &mut Context) -> Result<Vec<(String, usize)>> {
    this.core.with_table(cx, |translator, table, _| {
        let counts = &table.ledger().inputs;
        let count = |nth: usize| counts.get(&(translator.member, nth as u16)).copied().unwrap_or(0);
        translator
            .inputs
            .iter()
            .enumerate()
            .map(|(nth, input)| (input.to_string(), count(nth)))
            .collect()
    })
}

fn describe_inputs(workers: Vec<Vec<(String, usize)>>) -> String {
    let describe = |(nth, (input, _)): (usize, &(String, usize))| match workers
        .iter()
        .map(|inputs| inputs[nth].1)
        .sum::<usize>()
    {
        0 => format!("{input}\n"),
        count => format!("{input} [{count}]\n"),
    };
    workers[0].iter().enumerate().map(describe).collect()
}

/// The description of the handlers that [`mappings`] serves.
pub const MAPPINGS: &str = "A line for each direction of each mapping: the flow, its translation, \
                            the outputs with its own starred, the input, and the seconds left.";

/// Copies the TCP mappings, or all the others, for a [`listing`].
pub fn mappings<C, const TCP: bool>(
    this: &mut Rewriter<C>,
    _: &str,
    cx: &mut Context,
) -> Result<(Time, Vec<Entry>)> {
    this.core.with_table(cx, |translator, table, cx| {
        let is_wanted = |entry: &&Entry| {
            member_of(entry) == translator.member
                && (Flow::with_key(&entry.keys()[0]).space == Space::Tcp) == TCP
        };
        (cx.now(), table.slots().map(|slot| &table[slot]).filter(is_wanted).cloned().collect())
    })
}

pub fn listing(workers: Vec<(Time, Vec<Entry>)>) -> String {
    let mut text = String::new();
    for (now, entries) in workers {
        for entry in entries {
            let (expiry, [forward, reply]) = (entry.expires(), entry.value.outputs);
            let left = ((expiry - now).as_secs_f64() - (now - expiry).as_secs_f64()).round() as i64;
            for (direction, outputs) in [
                (Direction::Reply, format!("{forward} *{reply}")),
                (Direction::Forward, format!("*{forward} {reply}")),
            ] {
                let [from, to] = flows_of(&entry, direction);
                text += &format!("{from} => {to} [{outputs}] i{} exp{left}\n", entry.value.input);
            }
        }
    }
    text
}

/// The description of the handlers that [`lookup`] serves.
pub const LOOKUP: &str = "Given a TCP flow as `SADDR SPORT DADDR DPORT`, its translation, if any.";

pub fn lookup<C>(this: &mut Rewriter<C>, flow: &str, cx: &mut Context) -> Result<String> {
    let flow: Flow = cx.parse(flow)?;
    this.core.with_table(cx, |translator, table, cx| {
        let Some(Ok(found)) = translator.locate(flow, table, cx) else { return String::new() };
        let [_, Flow { source, destination, .. }] =
            flows_of(&table[found.slot], direction_of(found));
        format!("{} {} {} {}", source.ip(), source.port(), destination.ip(), destination.port())
    })
}
