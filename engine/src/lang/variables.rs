//! The variables of a scope: a compound's parameters, and its `define`s.

use rustc_hash::FxHashMap;
use text::Diagnostic;

use super::limits::{Budget, check_depth};
use super::syntax::{Definition, Parameters};
use super::words::{Reference, Substitution, expand_tracked, shift_word};

pub type Bindings<'a> = FxHashMap<&'a str, String>;

/// The variables of the file, or of one instance of a compound.
pub struct Frame<'a> {
    values: Bindings<'a>,
    /// The scope in which the compound was defined.
    parent: Option<&'a Frame<'a>>,
    depth: usize,
}

impl<'a> Frame<'a> {
    /// Evaluates `definitions` in a scope that starts with `arguments`.
    pub fn new(
        parent: Option<&'a Frame<'a>>,
        arguments: Bindings<'a>,
        definitions: &'a [Definition],
        budget: &mut Budget,
    ) -> Result<Self, Diagnostic> {
        let depth = parent.map_or(0, |parent| parent.depth + 1);
        let mut evaluation = Evaluation {
            frame: Self { values: arguments, parent, depth },
            waiting: definitions.iter().map(|each| (each.name.as_str(), each)).collect(),
            budget,
        };
        for definition in definitions {
            evaluation.evaluate(&definition.name, 0)?;
        }
        Ok(evaluation.frame)
    }

    fn chain(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |frame| frame.parent)
    }

    /// The frame around this one that `depth` compounds enclose.
    pub fn ancestor(&self, depth: usize) -> Option<&Self> {
        self.chain().find(|frame| frame.depth == depth)
    }

    pub fn get(&self, name: &str) -> Option<&String> {
        self.chain().find_map(|frame| frame.values.get(name))
    }

    pub fn expand(
        &self,
        text: &str,
        budget: &mut Budget,
    ) -> Result<(String, Vec<Substitution>), Diagnostic> {
        budget.spend(text.len())?;
        expand_tracked(text, &mut |reference| self.charged_value(name_in(reference), budget))
    }

    fn charged_value(&self, name: &str, budget: &mut Budget) -> Result<Option<String>, Diagnostic> {
        self.get(name).map(|value| budget.spend(value.len()).map(|()| value.clone())).transpose()
    }
}

/// Outside a script, `$(x)` is one more way to write `$x`.
fn name_in(reference: Reference<'_>) -> &str {
    let (Reference::Variable(name) | Reference::Call(name)) = reference;
    name
}

struct Evaluation<'a, 'b> {
    frame: Frame<'a>,
    /// A definition leaves this map when its evaluation starts, so a cycle finds it unset.
    waiting: FxHashMap<&'a str, &'a Definition>,
    budget: &'b mut Budget,
}

impl Evaluation<'_, '_> {
    /// A reference means an earlier definition, else an outer one, else a later one.
    fn evaluate(&mut self, name: &str, depth: usize) -> Result<(), Diagnostic> {
        let Some(definition) = self.waiting.remove(name) else { return Ok(()) };
        let value = self.value_of(definition, depth).map_err(|error| match &definition.span {
            Some(span) => error.at(span.clone()),
            None => error,
        })?;
        self.frame.values.insert(&definition.name, value);
        Ok(())
    }

    fn value_of(&mut self, definition: &Definition, depth: usize) -> Result<String, Diagnostic> {
        // Forward references and nested brackets both recurse, so they share one limit.
        check_depth(depth, "references to later definitions")?;
        let depth = depth + 1 + definition.value.matches(['(', '{']).count();
        self.budget
            .spend(size_of::<Definition>() + definition.name.len() + definition.value.len())?;
        let (value, _) = expand_tracked(&definition.value, &mut |reference| {
            let name = name_in(reference);
            if self.frame.get(name).is_none() {
                self.evaluate(name, depth)?;
            }
            self.frame.charged_value(name, self.budget)
        })?;
        Ok(value)
    }
}

impl Parameters {
    /// Gives each parameter its argument, unless the arguments do not fit.
    pub fn bind(&self, arguments: &[&str]) -> Option<Bindings<'_>> {
        let (positional, others) = arguments.split_at_checked(self.positional.len())?;
        let names = self.positional.iter().map(String::as_str);
        let mut bindings: Bindings = names.zip(positional.iter().map(|&a| a.to_owned())).collect();

        let mut given: FxHashMap<_, _> =
            self.keywords.iter().map(|(keyword, _)| (keyword.as_str(), None)).collect();
        let mut rest = Vec::new();
        for &argument in others {
            let (keyword, value) = shift_word(argument);
            match given.get_mut(keyword) {
                Some(slot) => *slot = Some(value),
                None => rest.push(argument),
            }
        }
        for (keyword, name) in &self.keywords {
            bindings.insert(name, given[keyword.as_str()]?.to_owned());
        }
        match &self.rest {
            Some(name) => drop(bindings.insert(name, rest.join(", "))),
            None if rest.is_empty() => {}
            None => return None,
        }
        Some(bindings)
    }

    /// The list as it is written before `|`.
    pub fn signature(&self) -> String {
        let positional = self.positional.iter().map(|name| format!("${name}"));
        let keywords = self.keywords.iter().map(|(keyword, name)| format!("{keyword} ${name}"));
        let rest = self.rest.iter().map(|name| format!("__REST__ ${name}"));
        positional.chain(keywords).chain(rest).collect::<Vec<_>>().join(", ")
    }
}
