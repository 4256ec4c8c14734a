//! Port lists, and how an arrow pairs the ports on its two sides.

use text::Span;

use super::{Parsed, Parser};
use crate::lang::Endpoint;
use crate::lang::lexer::Token;
use crate::lang::limits::MAX_PORT;
use crate::value::parse_integer;

/// `[0, 2-4]`
pub struct PortList {
    numbers: Vec<usize>,
    /// Whether it ends in a comma or is empty, and so counts on as far as `=>` needs.
    open_ended: bool,
    pub span: Span,
}

/// The ports on one side of an arrow.
#[derive(Default)]
pub struct Side {
    pub endpoints: Vec<Endpoint>,
    /// The last endpoint of each open-ended list.
    open_ends: Vec<usize>,
    /// Whether the side is one element without a port list.
    bare: bool,
}

impl Side {
    /// Adds the listed ports of a node, or else port 0.
    pub fn add(&mut self, element: usize, list: Option<&PortList>) {
        self.bare = self.endpoints.is_empty() && list.is_none();
        let numbers = list.map_or(&[0][..], |list| &list.numbers);
        self.endpoints.extend(numbers.iter().map(|&port| Endpoint { element, port }));
        if list.is_some_and(|list| list.open_ended) {
            self.open_ends.push(self.endpoints.len() - 1);
        }
    }

    /// Adds all the ports of a group.
    pub fn add_all(&mut self, element: usize, count: usize) {
        self.bare = false;
        self.endpoints.extend((0..count).map(|port| Endpoint { element, port }));
    }

    /// Counts on from the endpoint at `at` until there are `len` in all.
    fn grow(&mut self, at: usize, len: usize) {
        let Endpoint { element, port } = self.endpoints[at];
        let extra = 1..=len.saturating_sub(self.endpoints.len());
        let extra = extra.map(|step| Endpoint { element, port: port + step });
        self.endpoints.splice(at + 1..at + 1, extra);
    }
}

/// The connections that `from ARROW to` makes.
pub fn pair(mut from: Side, arrow: &Span, mut to: Side) -> Parsed<Vec<(Endpoint, Endpoint)>> {
    let many = arrow.text() == "=>";
    if many {
        match (&from.open_ends[..], &to.open_ends[..]) {
            (&[at], []) => from.grow(at, to.endpoints.len()),
            ([], &[at]) => to.grow(at, from.endpoints.len()),
            ([], []) => {}
            _ => {
                return Err(arrow
                    .error("a connection can have only one open-ended port list")
                    .help("write out the ports on one side, as in `[0-3]`"));
            }
        }
        if from.bare {
            from.grow(0, to.endpoints.len());
        } else if to.bare {
            to.grow(0, from.endpoints.len());
        }
    }
    let (from, to) = (from.endpoints, to.endpoints);
    if from.iter().chain(&to).any(|end| end.port > MAX_PORT) {
        return Err(port_too_high(arrow));
    }
    match (&from[..], &to[..]) {
        (&[from], [_, ..]) => Ok(to.into_iter().map(|to| (from, to)).collect()),
        ([_, ..], &[to]) => Ok(from.into_iter().map(|from| (from, to)).collect()),
        _ if from.len() != to.len() => Err(arrow
            .error(format!("{} outputs cannot be paired with {} inputs", from.len(), to.len()))
            .help("list as many ports on each side, and join them with `=>`")),
        _ if many => Ok(from.into_iter().zip(to).collect()),
        _ => Err(arrow
            .error("`->` cannot connect many outputs to many inputs")
            .help("write `=>` to pair them in order")),
    }
}

fn port_too_high(span: &Span) -> text::Diagnostic {
    span.error(format!("a port number is past the limit of {MAX_PORT}"))
        .help("ports are numbered from 0 without gaps")
}

impl Parser<'_> {
    /// Reads a port list if `[` is next.
    pub(super) fn port_list(&mut self) -> Parsed<Option<PortList>> {
        if !self.lexer.at("[") {
            return Ok(None);
        }
        let span = self.lexer.advance()?;
        let (mut numbers, mut open_ended) = (Vec::new(), true);
        while open_ended && !self.lexer.at("]") {
            let first = self.port_number()?;
            let last = if self.lexer.eat("-")? { self.port_number()? } else { first };
            if last < first {
                return Err(span
                    .error(format!("the port range `{first}-{last}` runs backwards"))
                    .help(format!("write `{last}-{first}`, or list the ports one by one")));
            }
            self.listed_ports.spend(last - first).map_err(|error| error.at(span.clone()))?;
            numbers.extend(first..=last);
            open_ended = self.lexer.eat(",")?;
        }
        self.close(&span, "]")?;
        if numbers.is_empty() {
            numbers.push(0);
        }
        Ok(Some(PortList { numbers, open_ended, span }))
    }

    fn port_number(&mut self) -> Parsed<usize> {
        let span = self.lexer.expect(Token::Identifier, "a port number")?;
        let number = parse_integer(span.text()).map_err(|error| error.at(span.clone()))?;
        usize::try_from(number)
            .ok()
            .filter(|&port| port <= MAX_PORT)
            .ok_or_else(|| port_too_high(&span))
    }
}
