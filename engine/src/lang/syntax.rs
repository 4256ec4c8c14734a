//! A parsed configuration: scopes of nodes and links, with compounds not yet expanded.

use std::ops::Range;
use std::rc::Rc;

use text::{Diagnostic, Span};

use super::Connection;

pub struct Program {
    pub root: Body,
    pub compounds: Vec<Compound>,
    pub requirements: Vec<String>,
    pub warnings: Vec<Diagnostic>,
}

/// A configuration string. Offsets into `text` are also offsets into `span`.
pub struct Config {
    pub text: String,
    pub span: Span,
}

impl Config {
    pub fn span_of(&self, range: Range<usize>) -> Span {
        let base = self.span.range().start;
        self.span.source().span(base + range.start..base + range.end)
    }
}

#[derive(Clone)]
pub enum Class {
    /// A class that the language knows only by name.
    Primitive(Rc<str>),
    /// An index into [`Program::compounds`].
    Compound(usize),
}

/// What one pair of braces defines.
pub struct Compound {
    pub overloads: Vec<Body>,
    /// The class that `...` stands for.
    pub fallback: Option<Class>,
    /// How many compounds enclose the definition. Its variables are those of that scope.
    pub depth: usize,
}

/// The file's scope, or one overload of a compound.
#[derive(Default)]
pub struct Body {
    pub parameters: Parameters,
    pub definitions: Vec<Definition>,
    /// In a compound, the first two are [`Body::INPUT`] and [`Body::OUTPUT`].
    pub nodes: Vec<Node>,
    /// Connections whose ends index `nodes`.
    pub links: Vec<Connection>,
    /// The first group with ill-matched ports. As in Click, it matters only if the body is used.
    pub flaw: Option<Diagnostic>,
}

impl Body {
    pub const INPUT: usize = 0;
    pub const OUTPUT: usize = 1;

    /// A compound's numbers of inputs and outputs.
    pub fn ports(&self) -> (usize, usize) {
        (self.nodes[Self::INPUT].outputs.count(), self.nodes[Self::OUTPUT].inputs.count())
    }
}

/// The names before a compound's `|`.
#[derive(Default)]
pub struct Parameters {
    pub positional: Vec<String>,
    /// Each keyword with its variable.
    pub keywords: Vec<(String, String)>,
    pub rest: Option<String>,
}

/// One pair of a `define` statement.
#[derive(Clone)]
pub struct Definition {
    pub name: String,
    pub value: String,
    /// Absent for a pair from the command line.
    pub span: Option<Span>,
}

pub struct Node {
    /// Absent for a tunnel: an `input` or `output`, which passes port N on to port N.
    pub element: Option<Element>,
    pub inputs: UsedPorts,
    pub outputs: UsedPorts,
}

pub struct Element {
    pub name: String,
    pub span: Span,
    pub class: Rc<ClassUse>,
}

/// `Class(config)`, which several names of one declaration share.
pub struct ClassUse {
    pub class: Class,
    /// The class's name, or the opening brace of a compound that has none.
    pub span: Span,
    pub config: Option<Config>,
}

impl ClassUse {
    /// The name as written; empty for a compound that has none.
    pub fn name(&self) -> &str {
        self.span.text().trim_start_matches('{')
    }
}

/// The ports that connections name on one side of a node.
#[derive(Default)]
pub struct UsedPorts(std::collections::BTreeSet<usize>);

impl UsedPorts {
    pub fn insert(&mut self, port: usize) {
        self.0.insert(port);
    }

    /// One more than the highest port.
    pub fn count(&self) -> usize {
        self.0.last().map_or(0, |last| last + 1)
    }

    /// The lowest unused port below `count`.
    pub fn first_unused(&self, count: usize) -> Option<usize> {
        (0..count).find(|port| !self.0.contains(port))
    }

    /// The lowest unused port below a used one.
    pub fn gap(&self) -> Option<usize> {
        self.first_unused(self.count())
    }
}
