//! The actions of a dynamic rule: its usual list, and what stands within `reconfigure(...)`.

use text::Diagnostic;

use super::{Reader, Result};
use crate::action::Operation;
use crate::dynamic::{Definition, Reconfigure, Side, Wording};
use crate::file::flows::action::ListReader;
use crate::file::flows::{Scope, name_and_value, terms};
use crate::{Action, Field, Target};

const RECONFIGURE_ACTIONS: [&str; 4] = ["update", "install", "delete", "report"];

impl Reader<'_> {
    /// A list within `reconfigure(...)` takes the usual one's place if it has an ending action, and
    /// otherwise runs before it.
    pub(super) fn actions(&mut self, rule: &mut Definition, text: &str) -> Result<()> {
        let mut all = Vec::new();
        for term in terms(text) {
            match name_and_value(term) {
                (word, inner) if word == "reconfigure" => {
                    all.extend(terms(inner).map(|it| (true, it)))
                }
                _ => all.push((false, term)),
            }
        }
        let mut lists = [ListReader::default(), ListReader::default()];
        for (is_inner, term) in all {
            let word = name_and_value(term).0;
            let result = match (RECONFIGURE_ACTIONS.contains(&word.as_str()), is_inner) {
                (true, true) => self.reconfigure(rule, term),
                (true, false) => Err(Diagnostic::new(format!("`{word}` is a reconfigure action"))
                    .help(format!("write `reconfigure({term})`"))),
                (false, _) => self.normal(rule, &mut lists[usize::from(is_inner)], term, is_inner),
            };
            result.map_err(|error| error.at(self.source.span_of(term)))?;
        }
        let [(usual, usual_end), (mut other, other_end)] = lists.map(ListReader::into_parts);
        if other_end.is_none() {
            other.extend(usual.iter().cloned());
        }
        let usual_end = usual_end.unwrap_or(Wording::Plain(Action::Drop));
        rule.actions = [usual_end.clone(), other_end.unwrap_or(usual_end)];
        rule.programs = [usual, other].map(FromIterator::from_iter);
        Ok(())
    }

    fn normal(
        &self,
        rule: &Definition,
        list: &mut ListReader<Wording>,
        term: &str,
        is_inner: bool,
    ) -> Result<()> {
        let (word, text) = name_and_value(term);
        if let Some(name) = text.strip_prefix('$') {
            let (field, wording) = match (word.as_str(), name) {
                ("output", "in_port") => (Field::InPort, Wording::OutputInPort),
                ("forward", "in_switch") => (Field::InSwitch, Wording::ForwardInSwitch),
                _ => {
                    return Err(Diagnostic::new(format!("`{term}` is not supported"))
                        .help("use `output:$in_port` or `forward:$in_switch`"));
                }
            };
            self.variable(rule, name, field)?;
            return list.end_with(term, wording);
        }
        let scope =
            Scope { meters: &self.meters, pattern: &rule.fixed, name: rule.name.as_deref() };
        list.add(term, &scope).map_err(|error| {
            let error =
                error.suggest(&word, RECONFIGURE_ACTIONS.into_iter().chain(["reconfigure"]));
            match is_inner {
                true => error.help("or update, install:NAME, delete, delete:NAME, report"),
                false => error,
            }
        })?;
        let is_egress = rule.side == Side::Egress;
        let (problem, fix) = match list.last() {
            (_, Some(Wording::Plain(Action::Goto(_)))) => {
                ("dynamic rules have no `goto_table`", "`next` leads to the policy")
            }
            (_, Some(Wording::Plain(Action::Forward(Target::Address(to)))))
                if to.is_broadcast() && is_egress =>
            {
                ("the egress table cannot flood", "use `table=ingress`")
            }
            (Some(Operation::Visit(_)), _) => (
                "dynamic rules have no `visit`",
                "write metadata here, and let a rule of the policy that matches it visit",
            ),
            (Some(Operation::Via(_)), _) if is_egress => {
                ("a packet in the egress table has ended its way", "use `via` in `table=ingress`")
            }
            _ => return Ok(()),
        };
        Err(Diagnostic::new(problem).help(fix))
    }

    fn reconfigure(&mut self, rule: &mut Definition, term: &str) -> Result<()> {
        let (word, text) = name_and_value(term);
        let action = match (word.as_str(), text) {
            ("report", "") => {
                rule.reports = true;
                return Ok(());
            }
            ("update", "") => Reconfigure::Update,
            ("install", _) => Reconfigure::Install(self.find(text)?),
            ("delete", "") => Reconfigure::Delete(self.rules.len()),
            ("delete", _) => Reconfigure::Delete(self.find(text)?),
            _ => {
                let error = Diagnostic::new(format!("`{word}` takes no value"));
                return Err(error.help(format!("write `{word}` alone")));
            }
        };
        let subject = |action: Reconfigure| match action {
            Reconfigure::Update => self.rules.len(),
            Reconfigure::Install(rule) | Reconfigure::Delete(rule) => rule,
        };
        let ends = |action: &Reconfigure| *action == Reconfigure::Delete(self.rules.len());
        if rule
            .reconfigure
            .iter()
            .any(|it| subject(*it) == subject(action) || ends(it) || ends(&action))
        {
            return Err(Diagnostic::new(format!("`{term}` clashes with an earlier action"))
                .help("name each rule once; one that deletes itself does nothing else"));
        }
        if let Reconfigure::Install(child) = action {
            self.installed[child] = true;
        }
        rule.reconfigure.push(action);
        Ok(())
    }
}

impl From<Action> for Wording {
    fn from(action: Action) -> Self {
        Self::Plain(action)
    }
}
