//! Declarations and connections: comma-separated lists of terms, joined by arrows.

use std::rc::Rc;

use text::Span;

use super::ports::{PortList, Side, pair};
use super::scope::Boundary;
use super::{Parsed, Parser};
use crate::lang::Connection;
use crate::lang::lexer::Token;
use crate::lang::limits::MAX_CONNECTIONS;
use crate::lang::syntax::ClassUse;

/// `[inputs] subject [outputs]`
struct Term<T> {
    inputs: Option<PortList>,
    subject: T,
    outputs: Option<PortList>,
    span: Span,
}

/// A term as written. A lone name waits for the end of its list, where `:: Class` may declare it.
enum Written {
    Name,
    Declaration(Rc<ClassUse>),
    Anonymous(Rc<ClassUse>),
    Group(Boundary),
    /// Nothing, which means `input` before an arrow and `output` after one.
    Omitted(Boundary),
}

#[derive(Clone, Copy)]
enum Resolved {
    Node(usize),
    Group(Boundary),
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    In,
    Out,
}

impl Direction {
    fn word(self) -> &'static str {
        match self {
            Self::In => "input",
            Self::Out => "output",
        }
    }
}

impl<T> Term<T> {
    fn ports(&self, direction: Direction) -> Option<&PortList> {
        match direction {
            Direction::In => self.inputs.as_ref(),
            Direction::Out => self.outputs.as_ref(),
        }
    }
}

impl Parser<'_> {
    pub(super) fn chain(&mut self) -> Parsed {
        let mut left = self.list(true)?;
        self.check_chain_end(&left, Direction::In)?;
        while self.at_arrow() {
            let arrow = self.lexer.advance()?;
            let right = self.list(false)?;
            self.connect(&left, &arrow, &right)?;
            left = right;
        }
        self.check_chain_end(&left, Direction::Out)
    }

    fn at_arrow(&self) -> bool {
        self.lexer.at("->") || self.lexer.at("=>")
    }

    fn list(&mut self, first: bool) -> Parsed<Vec<Term<Resolved>>> {
        let mut terms = vec![self.term()?];
        while self.lexer.eat(",")? {
            if terms.len() >= MAX_CONNECTIONS {
                let message = format!("a list is longer than the limit of {MAX_CONNECTIONS}");
                return Err(self.lexer.span().error(message).help("split the statement"));
            }
            terms.push(self.term()?);
        }
        if first && !self.at_arrow() {
            if let Some(term) = terms.iter().find(|t| matches!(t.subject, Written::Omitted(_))) {
                return Err(self.lexer.unexpected("an element").at(term.span.clone()));
            }
            share_declaration(&mut terms);
        }
        terms.into_iter().map(|term| self.resolve(term, first)).collect()
    }

    fn term(&mut self) -> Parsed<Term<Written>> {
        let inputs = self.port_list()?;
        let span = self.lexer.span();
        let subject = match (self.lexer.token(), self.scope.boundary) {
            (Token::Identifier, _) => self.named()?,
            (Token::Symbol("{"), _) => Written::Anonymous(Rc::new(self.class_use()?)),
            (Token::Symbol("("), _) => Written::Group(self.nested(&span, Self::group)?),
            (_, Some(boundary)) => Written::Omitted(boundary),
            (_, None) => return Err(self.lexer.unexpected("an element")),
        };
        Ok(Term { inputs, subject, outputs: self.port_list()?, span })
    }

    /// Reads a term's subject that starts with an identifier.
    fn named(&mut self) -> Parsed<Written> {
        let name = self.lexer.advance()?;
        if self.lexer.eat("::")? {
            return Ok(Written::Declaration(Rc::new(self.class_use()?)));
        }
        if !self.lexer.at("(") {
            return Ok(Written::Name);
        }
        if self.node_named(name.text()).is_some() {
            return Err(name
                .error(format!("`{}` is an element, so it takes no arguments here", name.text()))
                .help("give arguments in the declaration; before a group, write `->` or `;`"));
        }
        let class = self.class_named(name.text());
        Ok(Written::Anonymous(Rc::new(ClassUse {
            class,
            span: name,
            config: self.lexer.config()?,
        })))
    }

    fn group(&mut self) -> Parsed<Boundary> {
        let open = self.lexer.advance()?;
        self.elements.spend(2).map_err(|error| error.at(open.clone()))?;
        let group = self.scope.add_group();
        let outer = self.scope.boundary.replace(group);
        self.statements()?;
        self.scope.boundary = outer;
        self.close(&open, ")")?;
        self.check_boundary(group, &open)?;
        Ok(group)
    }

    fn node_named(&self, name: &str) -> Option<usize> {
        let element = || self.scope.element(name).filter(|_| self.defined_class(name).is_none());
        self.scope.tunnel(name).or_else(element)
    }

    fn resolve(&mut self, term: Term<Written>, first: bool) -> Parsed<Term<Resolved>> {
        let Term { mut inputs, subject, mut outputs, span } = term;
        let nodes_before = self.scope.body.nodes.len();
        let subject = match subject {
            Written::Name => Resolved::Node(self.lone_name(&span)?),
            Written::Declaration(class) => Resolved::Node(self.declare(&span, class)?),
            Written::Anonymous(class) => Resolved::Node(self.scope.declare_anonymous(class)),
            Written::Group(group) => Resolved::Group(group),
            Written::Omitted(boundary) if first => {
                outputs = inputs.take();
                Resolved::Node(boundary.input)
            }
            Written::Omitted(boundary) => Resolved::Node(boundary.output),
        };
        let added = self.scope.body.nodes.len() - nodes_before;
        self.elements.spend(added).map_err(|error| error.at(span.clone()))?;
        Ok(Term { inputs, subject, outputs, span })
    }

    fn lone_name(&mut self, span: &Span) -> Parsed<usize> {
        let name = span.text();
        if let Some(node) = self.node_named(name) {
            return Ok(node);
        }
        if self.defined_class(name).is_none() && !(self.is_class)(name) {
            if self.enclosing.iter().any(|scope| scope.element(name).is_some()) {
                return Err(span
                    .error(format!("element `{name}` is declared outside this compound"))
                    .help("connect to it through `input` or `output`"));
            }
            self.scope.presumed_classes.entry(name.to_owned()).or_insert_with(|| span.clone());
        }
        let class = ClassUse { class: self.class_named(name), span: span.clone(), config: None };
        Ok(self.scope.declare_anonymous(Rc::new(class)))
    }

    fn declare(&mut self, span: &Span, class: Rc<ClassUse>) -> Parsed<usize> {
        let name = span.text();
        let clash = || {
            span.error(format!("`{name}` is a class, but here it names an element"))
                .help("choose another name for the element")
        };
        if self.defined_class(name).is_some() {
            return Err(clash());
        }
        // Only a warning: the file may come from a Click that lacks this class.
        if (self.is_class)(name) {
            self.warnings.push(clash().into_warning());
        }
        self.scope.declare(span.clone(), class)
    }

    /// The tunnel through which connections enter or leave a group, and its number of ports.
    fn group_side(&self, group: Boundary, direction: Direction) -> (usize, usize) {
        let nodes = &self.scope.body.nodes;
        match direction {
            Direction::In => (group.input, nodes[group.input].outputs.count()),
            Direction::Out => (group.output, nodes[group.output].inputs.count()),
        }
    }

    fn side(&self, terms: &[Term<Resolved>], direction: Direction) -> Parsed<Side> {
        let mut side = Side::default();
        let (wrong_end, fix) = match direction {
            Direction::In => ("input", "packets only leave `input`; send them to `output`"),
            Direction::Out => ("output", "packets only enter `output`; end the statement with `;`"),
        };
        for term in terms {
            match (term.subject, term.ports(direction)) {
                (Resolved::Node(node), _) if self.scope.tunnel(wrong_end) == Some(node) => {
                    let message = format!("`{wrong_end}` is on the wrong side of an arrow");
                    return Err(term.span.error(message).help(fix));
                }
                (Resolved::Node(node), list) => side.add(node, list),
                (Resolved::Group(group), list) => {
                    let (node, count) = self.group_side(group, direction);
                    match list {
                        None if count > 0 => side.add_all(node, count),
                        _ => side.add(node, list),
                    }
                }
            }
        }
        Ok(side)
    }

    fn connect(
        &mut self,
        left: &[Term<Resolved>],
        arrow: &Span,
        right: &[Term<Resolved>],
    ) -> Parsed {
        let pairs =
            pair(self.side(left, Direction::Out)?, arrow, self.side(right, Direction::In)?)?;
        self.links.spend(pairs.len()).map_err(|error| error.at(arrow.clone()))?;
        let body = &mut self.scope.body;
        for (from, to) in pairs {
            body.nodes[from.element].outputs.insert(from.port);
            body.nodes[to.element].inputs.insert(to.port);
            body.links.push(Connection { from, to, span: arrow.clone() });
        }
        self.check_groups(left, Direction::Out);
        self.check_groups(right, Direction::In);
        Ok(())
    }

    /// Refuses ports on a side of a list that no arrow touches.
    fn check_chain_end(&mut self, terms: &[Term<Resolved>], direction: Direction) -> Parsed {
        self.check_groups(terms, direction);
        let Some(list) = terms.iter().find_map(|term| term.ports(direction)) else { return Ok(()) };
        Err(list
            .span
            .error(format!("these {} ports are connected to nothing", direction.word()))
            .help("inputs go before an element and outputs after it: `a [1] -> [2] b`"))
    }

    /// Notes a group whose ports, on one side, are not exactly those connected from outside.
    fn check_groups(&mut self, terms: &[Term<Resolved>], direction: Direction) {
        for term in terms {
            let Resolved::Group(group) = term.subject else { continue };
            let (node, count) = self.group_side(group, direction);
            let node = &self.scope.body.nodes[node];
            let used = if direction == Direction::In { &node.inputs } else { &node.outputs };
            let word = direction.word();
            let message = match used.first_unused(count) {
                Some(port) => format!("{word} {port} of this group is not connected"),
                None if used.count() > count => format!("this group has no {word} {count}"),
                None => continue,
            };
            let fix = format!("connect the same ports of `{word}` inside and outside the group");
            self.scope.body.flaw.get_or_insert(term.span.error(message).help(fix));
        }
    }
}

/// Turns `a, b, c :: Class` into three declarations.
fn share_declaration(terms: &mut [Term<Written>]) {
    if let [names @ .., Term { subject: Written::Declaration(class), .. }] = terms
        && names.iter().all(|term| matches!(term.subject, Written::Name))
    {
        for term in names {
            term.subject = Written::Declaration(class.clone());
        }
    }
}
