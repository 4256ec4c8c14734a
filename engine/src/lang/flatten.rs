//! Expands compound elements. As in Click, a scope's own elements come first, then the contents
//! of its compounds in order.

use rustc_hash::{FxHashMap, FxHashSet};
use text::Diagnostic;

use super::limits::{Budget, check_depth};
use super::syntax::{Body, Class, Compound, Config, Definition, Element, Node, Program};
use super::tunnels::{Junction, Wiring};
use super::variables::{Bindings, Frame};
use super::words::{Substitution, argument_ranges, uncomment};
use super::{Argument, FlatElement, FlatGraph};

pub fn flatten(program: Program, overrides: &[(String, String)]) -> Result<FlatGraph, Diagnostic> {
    let Program { root, compounds, requirements, warnings } = program;
    let mut flattener = Flattener {
        compounds: &compounds,
        elements: Vec::new(),
        by_name: FxHashMap::default(),
        wiring: Wiring::new(),
        nodes: Budget::elements(),
        text: Budget::text(),
    };
    let definitions = overridden(&root.definitions, overrides);
    let frame = Frame::new(None, Bindings::default(), &definitions, &mut flattener.text)?;
    flattener.scope(&root, &frame, "", &[], 0)?;
    let variables = definitions
        .iter()
        .filter_map(|each| Some((each.name.clone(), frame.get(&each.name)?.clone())))
        .collect();
    let connections = flattener.wiring.connections()?;
    Ok(FlatGraph { elements: flattener.elements, connections, variables, requirements, warnings })
}

/// The global definitions once the command line has had its say. Its last word on a name wins.
fn overridden(written: &[Definition], overrides: &[(String, String)]) -> Vec<Definition> {
    let given = overrides.iter().rev().map(|(name, value)| Definition {
        name: name.trim_start_matches('$').to_owned(),
        value: value.clone(),
        span: None,
    });
    let mut seen = FxHashSet::default();
    given.chain(written.iter().cloned()).filter(|each| seen.insert(each.name.clone())).collect()
}

struct Flattener<'a> {
    compounds: &'a [Compound],
    elements: Vec<FlatElement>,
    by_name: FxHashMap<String, usize>,
    wiring: Wiring,
    nodes: Budget,
    text: Budget,
}

/// What an element's class turns out to be, once its arguments and ports are known.
enum Choice<'a> {
    Primitive(&'a str),
    Overload(Instance<'a>),
}

struct Instance<'a> {
    body: &'a Body,
    arguments: Bindings<'a>,
    defined_at_depth: usize,
}

impl<'a> Flattener<'a> {
    /// Adds one instance of `body`, whose first nodes are the tunnels in `boundary`.
    fn scope(
        &mut self,
        body: &'a Body,
        frame: &Frame<'_>,
        prefix: &str,
        boundary: &[Junction],
        depth: usize,
    ) -> Result<(), Diagnostic> {
        if let Some(flaw) = &body.flaw {
            return Err(flaw.clone());
        }
        // Where the connections into each node end, and where those out of it start.
        let mut ends: Vec<[Junction; 2]> = boundary.iter().map(|&tunnel| [tunnel; 2]).collect();
        let mut instances = Vec::new();
        for node in &body.nodes[boundary.len()..] {
            let Some(element) = &node.element else {
                ends.push([self.wiring.add_tunnel(); 2]);
                continue;
            };
            let instance = self
                .element(node, element, frame, prefix)
                .map_err(|error| error.at(element.span.clone()))?;
            ends.push(match instance {
                None => [Junction::Element(self.elements.len() - 1); 2],
                Some(instance) => {
                    let tunnels = [self.wiring.add_tunnel(), self.wiring.add_tunnel()];
                    instances.push((element, instance, tunnels));
                    tunnels
                }
            });
        }
        for link in &body.links {
            self.wiring.add_link(ends[link.from.element][1], ends[link.to.element][0], link)?;
        }
        for (element, Instance { body, arguments, defined_at_depth }, tunnels) in instances {
            let here = |error: Diagnostic| error.at(element.span.clone());
            check_depth(depth, "compound elements").map_err(here)?;
            self.nodes.spend(body.nodes.len()).map_err(here)?;
            let parent = frame.ancestor(defined_at_depth);
            let inner = Frame::new(parent, arguments, &body.definitions, &mut self.text)?;
            let prefix = format!("{prefix}{}/", element.name);
            self.scope(body, &inner, &prefix, &tunnels, depth + 1)?;
        }
        Ok(())
    }

    /// Adds a primitive element to the graph, or returns the compound to expand in its place.
    fn element(
        &mut self,
        node: &Node,
        element: &'a Element,
        frame: &Frame<'_>,
        prefix: &str,
    ) -> Result<Option<Instance<'a>>, Diagnostic> {
        self.text.spend(prefix.len() + element.name.len())?;
        let (config, arguments) = match &element.class.config {
            Some(config) => self.arguments(config, frame)?,
            None => Default::default(),
        };
        let class = match self.choose(node, element, &arguments)? {
            Choice::Primitive(class) => class,
            Choice::Overload(instance) => {
                return check_no_gap(node, element).and(Ok(Some(instance)));
            }
        };
        self.text.spend(class.len())?;
        let name = format!("{prefix}{}", element.name);
        if let Some(first) = self.by_name.insert(name.clone(), self.elements.len()) {
            return Err(Diagnostic::new(format!("two elements have the full name `{name}`"))
                .note(format!("the other is at {}", self.elements[first].span))
                .help("rename one; `/` is best left to the names that compounds make"));
        }
        self.elements.push(FlatElement {
            name,
            class: class.to_owned(),
            config,
            arguments,
            span: element.span.clone(),
            class_span: element.class.span.clone(),
        });
        Ok(None)
    }

    /// Expands a configuration string, then splits it: a variable may hold several arguments.
    fn arguments(
        &mut self,
        config: &Config,
        frame: &Frame<'_>,
    ) -> Result<(String, Vec<Argument>), Diagnostic> {
        let (text, substitutions) = frame.expand(&config.text, &mut self.text)?;
        let mut arguments = Vec::new();
        for range in argument_ranges(&text) {
            self.text.spend(size_of::<Argument>())?;
            let start = written_at(&substitutions, range.start).start;
            let end = match range.is_empty() {
                true => start,
                false => written_at(&substitutions, range.end - 1).end,
            };
            let span = config.span_of(start..end);
            arguments.push(Argument { text: uncomment(&text[range]), span });
        }
        Ok((text, arguments))
    }

    /// The first definition that takes these arguments and has exactly the connected ports.
    fn choose(
        &mut self,
        node: &Node,
        element: &'a Element,
        arguments: &[Argument],
    ) -> Result<Choice<'a>, Diagnostic> {
        let texts: Vec<_> = arguments.iter().map(|argument| argument.text.as_str()).collect();
        let bytes: usize = texts.iter().map(|text| text.len() + 1).sum();
        let ports = (node.inputs.count(), node.outputs.count());
        let mut refused = Vec::new();
        let mut next = Some(&element.class.class);
        while let Some(class) = next {
            let compound = match class {
                Class::Primitive(name) => return Ok(Choice::Primitive(name)),
                Class::Compound(index) => &self.compounds[*index],
            };
            for body in &compound.overloads {
                // Charged by the try, so that many overloads times many uses stays bounded.
                let keywords = body.parameters.keywords.len();
                self.text.spend(bytes + size_of::<Argument>() * (1 + keywords))?;
                if body.ports() == ports
                    && let Some(arguments) = body.parameters.bind(&texts)
                {
                    let defined_at_depth = compound.depth;
                    return Ok(Choice::Overload(Instance { body, arguments, defined_at_depth }));
                }
                refused.push(body);
            }
            next = compound.fallback.as_ref();
        }
        Err(no_match(element, texts.len(), ports, &refused))
    }
}

/// What was written for the byte at `offset` of the expanded text: itself, or a whole reference.
fn written_at(substitutions: &[Substitution], offset: usize) -> std::ops::Range<usize> {
    let before = substitutions.partition_point(|each| each.expanded.start <= offset);
    let start = match substitutions[..before].last() {
        Some(last) if last.expanded.contains(&offset) => return last.written.clone(),
        Some(last) => last.written.end + (offset - last.expanded.end),
        None => offset,
    };
    start..start + 1
}

fn check_no_gap(node: &Node, element: &Element) -> Result<(), Diagnostic> {
    let port = match (node.inputs.gap(), node.outputs.gap()) {
        (Some(port), _) => format!("input {port}"),
        (_, Some(port)) => format!("output {port}"),
        _ => return Ok(()),
    };
    Err(Diagnostic::new(format!("{port} of `{}` is not connected", element.name))
        .help("connect every port of a compound element; `Idle` fills an unused one"))
}

fn no_match(
    element: &Element,
    arguments: usize,
    ports: (usize, usize),
    refused: &[&Body],
) -> Diagnostic {
    const SHOWN: usize = 8;
    let count = |n: usize, noun: &str| format!("{n} {noun}{}", if n == 1 { "" } else { "s" });
    let shape = |(inputs, outputs): (usize, usize)| {
        format!("{} and {}", count(inputs, "input"), count(outputs, "output"))
    };
    let class = match element.class.name() {
        "" => "this compound".to_owned(),
        name => format!("`{name}`"),
    };
    let message =
        format!("no definition of {class} fits {}, {}", count(arguments, "argument"), shape(ports));
    let notes = refused.iter().take(SHOWN).map(|body| {
        format!("one takes ({}), with {}", body.parameters.signature(), shape(body.ports()))
    });
    notes
        .fold(Diagnostic::new(message), Diagnostic::note)
        .help("give every parameter an argument, and connect every port")
}
