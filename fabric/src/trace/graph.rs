//! Packets sent through one graph, under virtual time, with stand-ins at its ends.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use engine::lang::{self, FlatElement};
use engine::watch::{Ending, MAX_TRACED, Tracer, Trail};
use engine::{
    Clock, Console, Device, Diagnostic, Graph, Options, Plan, Registry, Result, Router, Time,
};
use text::Source;

use super::stand_in::{self, Given, StandIn};
use super::stitch::stitch;
use super::{Atlas, PacketTrace};
use crate::switch::{End, cable};

/// How long, and for how many rounds, a packet that some element holds is waited for.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_ROUNDS: usize = 100_000;
/// The sources whose packets start at the IP header.
const BARE_SOURCES: [&str; 2] = ["KernelTun", "FromIPSummaryDump"];

/// A graph that keeps what its packets teach it.
pub struct GraphTrace {
    router: Router,
    tracer: Tracer,
    /// The packet that is yet to be recognised as it enters.
    expected: Arc<Mutex<Option<Vec<u8>>>>,
    /// As the user wrote it.
    plan: Plan,
    /// The far ends of the DPDK ports that are not replaced, by name.
    cables: BTreeMap<String, End>,
    /// What the graph was warned of.
    pub warnings: Vec<Diagnostic>,
}

impl GraphTrace {
    /// Starts a graph, without opening any device or socket or writing any capture.
    pub fn start(
        source: &Source,
        definitions: &[(String, String)],
        registry: &Registry,
    ) -> Result<Self> {
        let mut flat = lang::parse(source, definitions, &|name| registry.contains(name))?;
        let plan = Plan::of(source, flat.clone(), registry)?;
        for (element, vertex) in flat.elements.iter_mut().zip(&plan.vertices) {
            if let Some(class) = stand_in::class_for(element, vertex) {
                (element.class, element.config, element.arguments) =
                    (class.into(), String::new(), Vec::new());
            }
        }
        let mut registry = registry.clone();
        registry.add::<StandIn>();
        let graph = Graph::from_flat(source, flat, &registry, 1)?;

        let (mut cables, mut attached) = (BTreeMap::new(), Vec::new());
        for (index, element) in plan.flat.elements.iter().enumerate() {
            for (device, _) in graph.plan().devices(index) {
                let Device::Port(name) = device else {
                    let error = element.span.error(format!("a trace cannot stand in for {device}"));
                    return Err(
                        error.help("give the port a bare number, or trace the network file")
                    );
                };
                if !cables.contains_key(name) {
                    let [near, far] = cable()?;
                    attached.push((name.clone(), near.rx, near.tx));
                    cables.insert(name.clone(), far);
                }
            }
        }
        let (warnings, clock) =
            (graph.warnings().to_vec(), Clock::virtual_from(Time::SIMULATION_START));
        let options =
            Options { clock, console: Console::captured(), attached, ..Options::default() };
        let mut router = Router::start(graph, &registry, options)?;
        let expected = Arc::new(Mutex::new(None::<Vec<u8>>));
        let own = expected.clone();
        let tracer = router.trace(
            MAX_TRACED,
            Box::new(move |class, packet| {
                let mut expected = own.lock().unwrap_or_else(PoisonError::into_inner);
                expected
                    .take_if(|frame| class == stand_in::CLASS || frame == packet.data())
                    .is_some()
            }),
        )?;
        Ok(Self { router, tracer, expected, plan, cables, warnings })
    }

    /// The elements at which a packet can enter: stand-ins, and those that read DPDK ports.
    fn entrances(&self) -> Vec<usize> {
        let running = self.router.context().plan();
        let is_entrance = |&index: &usize| {
            let vertex = &running.vertices[index];
            let is_sink = self.plan.flat.elements[index].class.starts_with("To");
            vertex.class.name == stand_in::CLASS && !vertex.outputs.is_empty() && !is_sink
                || running.devices(index).any(|(_, receives)| receives)
        };
        (0..running.vertices.len()).filter(is_entrance).collect()
    }

    /// The entrance that is named, or that has `from` as its first argument; else the first.
    fn entrance(&self, from: Option<&str>) -> Result<usize> {
        let all = self.entrances();
        let element = |index: usize| &self.plan.flat.elements[index];
        let Some(from) = from else {
            return all.first().copied().ok_or_else(|| {
                Diagnostic::new("the graph has no source at which a packet could enter")
                    .help("start it with one, such as `FromDevice(eth0)`")
            });
        };
        let has_argument =
            |it: &FlatElement| it.arguments.first().is_some_and(|it| it.text == from);
        let named = all.iter().find(|&&index| element(index).name == from);
        named
            .or_else(|| all.iter().find(|&&index| has_argument(element(index))))
            .copied()
            .ok_or_else(|| {
                let names = all.iter().map(|&index| element(index).name.as_str());
                Diagnostic::new(format!("the graph has no source `{from}`"))
                    .suggest(from, names.clone())
                    .help(format!("its sources are {}", Vec::from_iter(names.take(12)).join(", ")))
            })
    }

    fn inject(&mut self, index: usize, in_port: Option<u16>, frame: &[u8]) -> Result<()> {
        let (running, element) =
            (self.router.context().plan().clone(), &self.plan.flat.elements[index]);
        let mut ports = running
            .devices(index)
            .filter_map(|usage| match usage {
                (Device::Port(name), true) => Some(name),
                _ => None,
            })
            .peekable();
        if ports.peek().is_none() {
            let paint = u8::try_from(in_port.unwrap_or(0)).map_err(
                |_| "in a graph `in_port` is the paint annotation, so it is at most 255",
            )?;
            let is_bare = BARE_SOURCES.contains(&element.class.as_str());
            let given = Some(Given { frame: frame.into(), is_bare, paint });
            return self
                .router
                .with_element(&element.name, |it: &mut StandIn, _| it.waiting = given);
        }
        // A switch's port N is DPDK's port N-1.
        let name =
            ports.find(|name| in_port.is_none_or(|it| name.parse() == Ok(i32::from(it) - 1)));
        let cable = name.and_then(|name| self.cables.get_mut(name));
        let cable = cable.ok_or_else(|| format!("`{}` has no such `in_port`", element.name))?;
        let mut mbuf = self
            .router
            .context()
            .pool()
            .alloc(frame.len())
            .ok_or("there is no buffer for the packet")?;
        mbuf.data_mut().copy_from_slice(frame);
        cable.tx.transmit(&mut vec![mbuf]);
        Ok(())
    }

    /// Runs until no traced packet is left, or patience runs out.
    fn run(&mut self) -> Vec<Trail> {
        let clock = self.router.context().clock().clone();
        let (end, mut trails) = (clock.now() + PATIENCE, Vec::new());
        for _ in 0..MAX_ROUNDS {
            let was_busy = self.router.step();
            for cable in self.cables.values_mut() {
                cable.rx.receive(&mut Vec::<dpdk::Mbuf>::new(), engine::BURST);
            }
            if !was_busy {
                let progress = self.tracer.take(false);
                trails.extend(progress.trails);
                let next = self.router.next_timer();
                if progress.open == 0 && !trails.is_empty() || next > end {
                    break;
                }
                clock.advance_to(next);
            }
        }
        trails.extend(self.tracer.take(true).trails);
        trails
    }

    /// Shows the user's elements in place of their stand-ins.
    fn unmask(&self, trail: &mut Trail) {
        for visit in &mut trail.visits {
            let Ok(index) = self.plan.find(&visit.element, "") else { continue };
            let FlatElement { class, arguments, .. } = &self.plan.flat.elements[index];
            if visit.class == stand_in::CLASS && visit.output.is_none() {
                let argument = arguments.first().map_or("", |argument| &argument.text);
                trail.ending =
                    Some(Ending::Sent { device: format!("{class}({argument})"), digest: 0 });
            }
            visit.class.clone_from(class);
        }
    }

    /// Gives the graph a frame at the source `from`, and waits for all that follows from it.
    pub fn send(
        &mut self,
        from: Option<&str>,
        in_port: Option<u16>,
        frame: &[u8],
    ) -> Result<PacketTrace> {
        let index = self.entrance(from)?;
        *self.expected.lock().unwrap_or_else(PoisonError::into_inner) = Some(frame.into());
        self.inject(index, in_port, frame)?;
        let mut trails = self.run();
        trails.iter_mut().for_each(|trail| self.unmask(trail));
        stitch(vec![(None, trails)], 1, &Atlas::default(), &mut |_| {}).pop().ok_or_else(|| {
            self.plan.flat.elements[index].span.error("nothing takes the packet from this source")
        })
    }
}
