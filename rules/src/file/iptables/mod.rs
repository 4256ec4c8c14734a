//! Linux firewalls, as `iptables-save`, `ip6tables-save` and `iptables -S` print them.
//!
//! `script` reads the commands into tables of chains, `entry` one rule, and `matches` one of its
//! tests. When a chain is asked for, `unfold` makes one list of it and of the chains that it calls.
//! So a line that cannot be honoured spoils only the chains whose packets can meet it.

mod entry;
mod interfaces;
mod matches;
mod script;
mod unfold;

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::List;
use super::value::Family;
use crate::Action;
use entry::{Effect, Entry, Target};
pub use interfaces::Interfaces;
pub use script::recognises;

type Result<T> = std::result::Result<T, Diagnostic>;

const FILTER: &str = "filter";

/// A file's tables.
#[derive(Debug)]
pub struct Ruleset {
    source: Source,
    family: Family,
    tables: Vec<Table>,
}

#[derive(Debug)]
struct Table {
    name: &'static str,
    chains: Vec<Chain>,
    by_name: FxHashMap<String, usize>,
}

#[derive(Debug)]
struct Chain {
    name: String,
    /// What a built-in chain does with the packets that no rule decides.
    policy: Option<Action>,
    /// The line that declares it or sets its policy, or 0.
    line: u32,
    entries: VecDeque<Entry>,
}

impl Chain {
    fn drops_by_policy(&self) -> bool {
        self.policy == Some(Action::Drop)
    }
}

impl Table {
    fn list_name(&self, chain: &Chain) -> String {
        match self.name {
            FILTER => chain.name.clone(),
            table => format!("{table}/{}", chain.name),
        }
    }

    /// A chain and all that it calls, each after those that it calls itself.
    fn called_from(&self, root: usize, source: &Source) -> Result<Vec<usize>> {
        let (mut order, mut open) = (Vec::new(), vec![(root, self.chains[root].entries.iter())]);
        let mut is_done = FxHashMap::from_iter([(root, false)]);
        while let Some((chain, entries)) = open.last_mut() {
            let Some(entry) = entries.next() else {
                is_done.insert(*chain, true);
                order.push(*chain);
                open.pop();
                continue;
            };
            let (Target::Jump(callee) | Target::Goto(callee)) = entry.target else { continue };
            match is_done.get(&callee) {
                Some(true) => {}
                Some(false) => {
                    let name = &self.chains[callee].name;
                    let error =
                        entry.span(source).error(format!("this makes a loop through `{name}`"));
                    return Err(error.help("remove the jump: Linux refuses such chains too"));
                }
                None => {
                    is_done.insert(callee, false);
                    open.push((callee, self.chains[callee].entries.iter()));
                }
            }
        }
        Ok(order)
    }
}

impl Ruleset {
    pub fn read(source: &Source, warnings: &mut Vec<Diagnostic>) -> Result<Ruleset> {
        let family = script::family(source, warnings);
        let tables = script::read(source, family)?;
        let ruleset = Ruleset { source: source.clone(), family, tables };
        ruleset.tables.iter().for_each(|table| ruleset.warn_of(table, warnings));
        Ok(ruleset)
    }

    fn warn_of(&self, table: &Table, warnings: &mut Vec<Diagnostic>) {
        let entries = || table.chains.iter().flat_map(|chain| &chain.entries);
        let warn = |entry: &Entry, message: String| {
            Diagnostic::warning(message).at(entry.span(&self.source))
        };
        if table.name != FILTER {
            let message = format!("the `{}` table is not applied with a filter chain", table.name);
            let note = "rules see packets as they arrive, and no address or mark is changed";
            let first = entries().min_by_key(|entry| entry.line);
            return warnings.extend(first.map(|entry| warn(entry, message).note(note)));
        }
        let logging = || entries().filter(|entry| entry.effect() == Some(Effect::Logs));
        warnings.extend(logging().min_by_key(|entry| entry.line).map(|entry| {
            warn(entry, "this rule decides nothing, and no record is written for it".into())
                .note(format!("rules that only log: {}", logging().count()))
        }));
        for chain in table.chains.iter().filter(|chain| chain.line == 0) {
            warnings.extend(chain.entries.front().map(|entry| {
                warn(entry, format!("`{}` has no policy, so it accepts the rest", chain.name))
                    .help(format!("state it, as with `-P {} DROP`", chain.name))
            }));
        }
    }

    fn chains(&self) -> impl Iterator<Item = (&Table, &Chain)> {
        self.tables.iter().flat_map(|table| table.chains.iter().map(move |chain| (table, chain)))
    }

    /// The name of each chain: `CHAIN` in the filter table, and else `TABLE/CHAIN`.
    pub fn names(&self) -> impl Iterator<Item = String> {
        self.chains().map(|(table, chain)| table.list_name(chain))
    }

    /// The places among [`Ruleset::names`] of the chains that are in use: the built-in ones that have
    /// rules, or else those that drop everything.
    pub fn in_use(&self) -> Vec<usize> {
        let such = |test: &dyn Fn(&Chain) -> bool| {
            let chains = self.chains().enumerate();
            let chosen = chains.filter(|(_, (table, chain))| table.name == FILTER && test(chain));
            Some(Vec::from_iter(chosen.map(|(at, _)| at))).filter(|places| !places.is_empty())
        };
        such(&|chain| chain.policy.is_some() && !chain.entries.is_empty())
            .or_else(|| {
                // Rules that nothing calls are what is meant only where no built-in chain is named.
                let is_excerpt = such(&|chain| chain.policy.is_some() && chain.line != 0).is_none();
                let uncalled = such(&|chain| !chain.entries.is_empty())?;
                Some(if is_excerpt && uncalled.len() == 1 { uncalled } else { Vec::new() })
            })
            .or_else(|| such(&Chain::drops_by_policy))
            .or_else(|| such(&|chain| chain.name == "FORWARD" && chain.line != 0))
            .or_else(|| such(&|chain| chain.line != 0))
            .unwrap_or_default()
    }

    /// The name among [`Ruleset::names`] of the chain that `list` names.
    pub fn plain_name(list: &str) -> &str {
        list.strip_prefix("filter/").unwrap_or(list)
    }

    /// The rules of a chain. With its table's name before it, the other tables do not matter.
    pub fn list(&self, list: &str, interfaces: &Interfaces) -> Result<List> {
        let named = |name| self.tables.iter().find(|table| table.name == name);
        let alone = list.split_once('/').and_then(|(table, chain)| Some((named(table)?, chain)));
        let found = alone.or_else(|| Some((named(FILTER)?, list)));
        let found = found.and_then(|(table, name)| Some((table, *table.by_name.get(name)?)));
        let (table, chain) = found.ok_or_else(|| format!("there is no chain `{list}`"))?;
        let rules = unfold::unfold(self, table, chain, interfaces)?;
        if alone.is_none() {
            let is_stateful = rules.module.stateful_rule().is_some();
            let help = format!("to use the filter table alone, name the list `filter/{list}`");
            self.check_other_tables(list, is_stateful).map_err(|error| error.help(help))?;
        }
        Ok(rules)
    }

    /// Refuses what other tables do to the verdict on the packets of a built-in filter chain.
    fn check_other_tables(&self, hook: &str, is_stateful: bool) -> Result<()> {
        let path: &[&str] = match hook {
            "INPUT" => &["PREROUTING", "INPUT"],
            "FORWARD" => &["PREROUTING", "FORWARD", "POSTROUTING"],
            "OUTPUT" => &["OUTPUT", "POSTROUTING"],
            _ => &[],
        };
        for table in self.tables.iter().filter(|table| table.name != FILTER) {
            for &root in path.iter().filter_map(|&name| table.by_name.get(name)) {
                let chain = &table.chains[root];
                let refuse = |line: u32, what: &str| {
                    let message = format!("the `{}` table {what} packets of `{hook}`", table.name);
                    Err(self.source.line_span(line as usize).error(message))
                };
                if chain.drops_by_policy() {
                    return refuse(chain.line, "drops");
                }
                let is_after_filter = matches!(
                    (table.name, chain.name.as_str()),
                    ("security", _) | (_, "POSTROUTING") | ("nat", "INPUT")
                );
                let called = table.called_from(root, &self.source)?;
                for entry in called.iter().flat_map(|&chain| &table.chains[chain].entries) {
                    match (&entry.target, entry.effect()) {
                        (Target::Malformed(error), _) => return Err(error.clone()),
                        (Target::Verdict(Action::Drop | Action::Reject), _) => {
                            return refuse(entry.line, "drops");
                        }
                        (_, Some(Effect::Rewrites)) if !is_after_filter => {
                            return refuse(entry.line, "rewrites, before they are filtered,");
                        }
                        (_, Some(Effect::Tracks)) if is_stateful => {
                            return refuse(entry.line, "changes the tracking of");
                        }
                        (_, Some(Effect::Unknown)) => return refuse(entry.line, "may take away"),
                        _ => {}
                    }
                }
            }
        }
        Ok(())
    }

    /// Warns of each given interface that no rule names.
    pub fn check_interfaces(&self, interfaces: &Interfaces, warnings: &mut Vec<Diagnostic>) {
        let entries = || self.chains().flat_map(|(_, chain)| &chain.entries);
        let tests = || entries().flat_map(|entry| &entry.interfaces);
        for name in interfaces.names().filter(|name| !tests().any(|test| test.names(name))) {
            let message = format!("no rule of {} names the interface `{name}`", self.source.name());
            let known = tests().map(|test| test.pattern.as_str());
            warnings.push(Diagnostic::warning(message).suggest(name, known));
        }
    }
}
