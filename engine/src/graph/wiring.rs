//! Click's checks of connections, and the resolution of agnostic ports to push or pull.

use std::sync::Arc;

use super::{Blockers, Port, Vertex, describe};
use crate::class::in_words;
use crate::lang::{Connection, Endpoint, FlatGraph};
use crate::{Class, Mode, Result};

pub(super) fn wire(
    flat: &FlatGraph,
    classes: Vec<Arc<Class>>,
    blockers: &mut Blockers,
) -> Vec<Vertex> {
    let mut vertices: Vec<Vertex> = classes
        .into_iter()
        .map(|class| Vertex { class, inputs: Vec::new(), outputs: Vec::new() })
        .collect();
    let mut seen = rustc_hash::FxHashSet::default();
    let is_new = |link: &&Connection| {
        seen.insert((link.from.element, link.from.port, link.to.element, link.to.port))
    };
    let connections: Vec<&Connection> = flat.connections.iter().filter(is_new).collect();

    for connection in &connections {
        let (from, to) = (connection.from, connection.to);
        let Vertex { class, outputs, .. } = &mut vertices[from.element];
        attach(outputs, from.port, to, |port| class.ports.output_mode(port));
        let Vertex { class, inputs, .. } = &mut vertices[to.element];
        attach(inputs, to.port, from, |port| class.ports.input_mode(port));
    }
    let are_all_known = blockers.unsound.is_empty();
    for (index, vertex) in vertices.iter().enumerate() {
        if !blockers.is_full()
            && !blockers.unsound.contains(&index)
            && let Err(error) = check_counts(flat, index, vertex)
        {
            blockers.unsound.insert(index);
            blockers.add(error);
        }
    }
    resolve_modes(flat, &connections, &mut vertices, blockers);
    // An unknown class might have made a port pull that is now taken to push.
    for connection in connections.iter().filter(|_| are_all_known) {
        if let Err(error) = check_single(flat, connection, &vertices) {
            blockers.add(error);
        }
    }
    vertices
}

fn attach(ports: &mut Vec<Port>, port: usize, link: Endpoint, mode: impl Fn(usize) -> Mode) {
    ports.extend((ports.len()..=port).map(|port| Port { mode: mode(port), links: Vec::new() }));
    ports[port].links.push(link);
}

fn check_counts(flat: &FlatGraph, index: usize, vertex: &Vertex) -> Result<()> {
    let element = &flat.elements[index];
    let ports = &vertex.class.ports;
    let sides = [
        ("input", &vertex.inputs, ports.input_range()),
        ("output", &vertex.outputs, ports.output_range(vertex.inputs.len())),
    ];
    for (noun, used, (least, most)) in sides {
        let is_input = noun == "input";
        if used.len() > most {
            let end =
                |connection: &Connection| if is_input { connection.to } else { connection.from };
            let culprit = flat
                .connections
                .iter()
                .find(|&link| end(link).element == index && end(link).port >= most);
            let (span, port) =
                culprit.map_or((&element.span, most), |link| (&link.span, end(link).port));
            let error = span.error(format!("{} has no {noun} {port}", describe(element)));
            return Err(error.help(format!(
                "it has {}, and ports count from 0",
                in_words((least, most), noun)
            )));
        }
        let missing = used
            .iter()
            .position(|port| port.links.is_empty())
            .or((used.len() < least).then_some(used.len()));
        if let Some(port) = missing {
            let name = &element.name;
            let fix = if is_input {
                format!("Idle -> [{port}]{name}")
            } else {
                format!("{name}[{port}] -> Discard")
            };
            let error = element
                .span
                .error(format!("{noun} {port} of {} is not connected", describe(element)));
            return Err(error.help(format!("connect it, or write `{fix}`")));
        }
    }
    Ok(())
}

/// Ports that must have one mode, as a union-find forest with the mode at each root.
struct Groups {
    parent: Vec<usize>,
    mode: Vec<Mode>,
}

impl Groups {
    fn root(&mut self, mut port: usize) -> usize {
        while self.parent[port] != port {
            self.parent[port] = self.parent[self.parent[port]];
            port = self.parent[port];
        }
        port
    }

    /// Fails with the modes of the two ports.
    fn join(&mut self, a: usize, b: usize) -> std::result::Result<(), (Mode, Mode)> {
        let (a, b) = (self.root(a), self.root(b));
        match (self.mode[a], self.mode[b]) {
            (Mode::Agnostic, _) => self.parent[a] = b,
            (first, second) if second == Mode::Agnostic || first == second => self.parent[b] = a,
            clash => return Err(clash),
        }
        Ok(())
    }
}

fn resolve_modes(
    flat: &FlatGraph,
    connections: &[&Connection],
    vertices: &mut [Vertex],
    blockers: &mut Blockers,
) {
    // Ports are numbered element by element, inputs first.
    let mut groups = Groups { parent: Vec::new(), mode: Vec::new() };
    let mut first_port = Vec::with_capacity(vertices.len());
    for vertex in vertices.iter() {
        first_port.push(groups.parent.len());
        let mut agnostic = None;
        for port in vertex.inputs.iter().chain(&vertex.outputs) {
            let own = groups.parent.len();
            let is_tied = port.mode == Mode::Agnostic && !vertex.class.ports.independent;
            groups.parent.push(if is_tied { *agnostic.get_or_insert(own) } else { own });
            groups.mode.push(port.mode);
        }
    }
    for Connection { from, to, span } in connections {
        let output = first_port[from.element] + vertices[from.element].inputs.len() + from.port;
        if let Err((sender, receiver)) = groups.join(output, first_port[to.element] + to.port) {
            let [a, b] = [from, to].map(|end| describe(&flat.elements[end.element]));
            let error = span.error(format!(
                "{sender} output {} of {a} is connected to {receiver} input {} of {b}",
                from.port, to.port
            ));
            blockers.add(error.help(if sender == Mode::Push {
                "put a `Queue` between them"
            } else {
                "put an `Unqueue` between them"
            }));
        }
    }
    for (vertex, &input) in vertices.iter().zip(&first_port) {
        let has_both = !vertex.inputs.is_empty() && !vertex.outputs.is_empty();
        if vertex.class.ports.prefers_one_mode && has_both {
            // On a clash each keeps its mode, and the element bridges them.
            let _ = groups.join(input, input + vertex.inputs.len());
        }
    }
    let ports =
        vertices.iter_mut().flat_map(|vertex| vertex.inputs.iter_mut().chain(&mut vertex.outputs));
    for (number, port) in ports.enumerate() {
        let root = groups.root(number);
        port.mode = if groups.mode[root] == Mode::Pull { Mode::Pull } else { Mode::Push };
    }
}

fn check_single(flat: &FlatGraph, connection: &Connection, vertices: &[Vertex]) -> Result<()> {
    let Connection { from, to, span } = connection;
    let (output, input) =
        (&vertices[from.element].outputs[from.port], &vertices[to.element].inputs[to.port]);
    let (what, end, fix) = match output.mode {
        Mode::Push if output.links[0] != *to => {
            ("push output", from, "use a `Tee` to send copies both ways")
        }
        Mode::Pull if input.links[0] != *from => {
            ("pull input", to, "use a scheduler, such as `RoundRobinSched`")
        }
        _ => return Ok(()),
    };
    let element = describe(&flat.elements[end.element]);
    Err(span.error(format!("{what} {} of {element} is connected twice", end.port)).help(fix))
}
