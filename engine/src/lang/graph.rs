//! A graph with no compound elements left.

use std::fmt;

use text::{Diagnostic, Source, Span};

use super::words::{argument_ranges, uncomment};

/// The result of [`parse`](super::parse). It displays as Click text that parses to the same graph.
#[derive(Clone, Debug, Default)]
pub struct FlatGraph {
    /// In Click's order.
    pub elements: Vec<FlatElement>,
    /// Scope by scope in the order written, each once.
    pub connections: Vec<Connection>,
    /// The global variables and their values, without the `$`.
    pub variables: Vec<(String, String)>,
    /// The arguments of `require`, except libraries.
    pub requirements: Vec<String>,
    /// What was accepted but deserves a look.
    pub warnings: Vec<Diagnostic>,
}

/// An element of a primitive class.
#[derive(Clone, Debug)]
pub struct FlatElement {
    /// The full name, such as `c/Counter@3`.
    pub name: String,
    /// The class's name, with synonyms resolved. It may not exist.
    pub class: String,
    /// The text between the parentheses, with variables expanded and comments kept.
    pub config: String,
    /// `config` split at its commas.
    pub arguments: Vec<Argument>,
    /// The name in the declaration, or the class of an anonymous element.
    pub span: Span,
    /// The class as written.
    pub class_span: Span,
}

impl FlatElement {
    /// Makes all of `source` the configuration.
    pub(crate) fn set_config(&mut self, source: &Source) {
        let text = source.text();
        let argument = |range: std::ops::Range<usize>| Argument {
            text: uncomment(&text[range.clone()]),
            span: source.span(range),
        };
        (self.config, self.arguments) =
            (text.into(), argument_ranges(text).map(argument).collect());
    }
}

/// One comma-separated part of a configuration string.
#[derive(Clone, Debug)]
pub struct Argument {
    /// Trimmed and without comments, but still quoted.
    pub text: String,
    /// Where it was written, before variables were expanded.
    pub span: Span,
}

/// A connection from an output to an input.
#[derive(Clone, Debug)]
pub struct Connection {
    /// The output.
    pub from: Endpoint,
    /// The input.
    pub to: Endpoint,
    /// The arrow.
    pub span: Span,
}

/// A port of an element.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Endpoint {
    /// An index into [`FlatGraph::elements`].
    pub element: usize,
    /// The port's number.
    pub port: usize,
}

impl fmt::Display for FlatGraph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.requirements.is_empty() {
            writeln!(f, "require({});\n", self.requirements.join(", "))?;
        }
        for FlatElement { name, class, config, .. } in &self.elements {
            match config.as_str() {
                "" => writeln!(f, "{name} :: {class};")?,
                _ => writeln!(f, "{name} :: {class}({config});")?,
            }
        }
        if !self.elements.is_empty() {
            writeln!(f)?;
        }
        self.chains().iter().try_for_each(|chain| self.write_chain(f, chain))
    }
}

impl FlatGraph {
    /// Strings the connections together wherever one enters and another leaves by port 0.
    fn chains(&self) -> Vec<Vec<&Connection>> {
        let mut sorted: Vec<_> = self.connections.iter().collect();
        sorted.sort_by_key(|connection| (connection.to, connection.from));
        let mut leaving = vec![None; self.elements.len()];
        for (index, connection) in sorted.iter().enumerate().filter(|(_, c)| c.from.port == 0) {
            leaving[connection.from.element].get_or_insert(index);
        }
        let successor = |index: usize| {
            let to = sorted[index].to;
            leaving[to.element].filter(|&next| to.port == 0 && next != index)
        };
        let mut follows = vec![false; sorted.len()];
        (0..sorted.len()).filter_map(successor).for_each(|next| follows[next] = true);

        // Whatever the true starts do not reach is a loop, which may start anywhere.
        let starts = (0..sorted.len()).filter(|&index| !follows[index]).chain(0..sorted.len());
        let mut taken = vec![false; sorted.len()];
        starts
            .map(|start| {
                std::iter::successors(Some(start), |&index| successor(index))
                    .take_while(|&index| !std::mem::replace(&mut taken[index], true))
                    .map(|index| sorted[index])
                    .collect::<Vec<_>>()
            })
            .filter(|chain| !chain.is_empty())
            .collect()
    }

    fn write_chain(&self, f: &mut fmt::Formatter<'_>, chain: &[&Connection]) -> fmt::Result {
        let from = chain[0].from;
        f.write_str(&self.elements[from.element].name)?;
        if from.port != 0 {
            write!(f, " [{}]", from.port)?;
        }
        for (index, Connection { to, .. }) in chain.iter().enumerate() {
            f.write_str(if index == 0 { " -> " } else { "\n    -> " })?;
            if to.port != 0 {
                write!(f, "[{}] ", to.port)?;
            }
            f.write_str(&self.elements[to.element].name)?;
        }
        writeln!(f, ";")
    }
}
