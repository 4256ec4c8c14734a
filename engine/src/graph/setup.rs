//! What an element sees, and may ask for, while it is built.

use std::any::{Any, TypeId};
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;

use dpdk::RxConfig;
use rustc_hash::{FxHashSet, FxHasher};
use text::{Diagnostic, Span};

use super::{Needs, Plan, Vertex, compound_of};
use crate::class::{Given, in_words};
use crate::device::{Device, DeviceHandle, DeviceUse, PortOptions, Queues};
use crate::lang::FlatElement;
use crate::value::{Names, Scope};
use crate::{Class, Element, HandlerInfo, Mode, Result};

/// Another element, of type `E`, that this one may reach through
/// [`Context::with`](crate::Context::with). It means something only to the element that asked.
pub struct Peer<E: ?Sized = dyn Element> {
    /// A position among the element's own peers, so that it survives a reload that renumbers them.
    pub(crate) slot: usize,
    element: PhantomData<fn(&E)>,
}

impl<E: ?Sized> Clone for Peer<E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E: ?Sized> Copy for Peer<E> {}

/// A way to walk from an element.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// Against the packets.
    Upstream,
    /// With the packets.
    Downstream,
}

/// A hash, and the size of what went into it.
#[derive(Default)]
struct Digest {
    hash: FxHasher,
    bytes: usize,
}

impl Hasher for Digest {
    fn write(&mut self, bytes: &[u8]) {
        self.hash.write(bytes);
        self.bytes += bytes.len();
    }

    fn finish(&self) -> u64 {
        self.hash.finish()
    }
}

/// The graph around an element that is being built.
pub struct Setup<'a> {
    plan: &'a mut Plan,
    index: usize,
    given: &'a Given,
    names: &'a mut Names,
    built: &'a [Option<Box<dyn Element>>],
    warnings: &'a mut Vec<Diagnostic>,
    workers: usize,
}

impl<'a> Setup<'a> {
    pub(super) fn new(
        plan: &'a mut Plan,
        index: usize,
        given: &'a Given,
        names: &'a mut Names,
        built: &'a [Option<Box<dyn Element>>],
        warnings: &'a mut Vec<Diagnostic>,
        workers: usize,
    ) -> Self {
        Self { plan, index, given, names, built, warnings, workers }
    }

    fn needs(&mut self) -> &mut Needs {
        &mut self.plan.needs[self.index]
    }

    fn vertex(&self) -> &Vertex {
        &self.plan.vertices[self.index]
    }

    /// The element as it was written.
    pub fn element(&self) -> &FlatElement {
        &self.plan.flat.elements[self.index]
    }

    /// The element's position in the [plan](Setup::plan).
    pub fn position(&self) -> usize {
        self.index
    }

    /// The whole graph's shape.
    pub fn plan(&self) -> &Plan {
        self.plan
    }

    /// The element's name.
    pub fn name(&self) -> &str {
        &self.element().name
    }

    /// The names that the element's arguments may use.
    pub fn scope(&self) -> Scope<'_> {
        Scope { names: self.names, prefix: compound_of(self.name()) }
    }

    /// The table of names and this element's compound, for an [early](crate::Declaration::early)
    /// element that defines some.
    pub fn names_mut(&mut self) -> (&mut Names, &str) {
        (self.names, compound_of(&self.plan.flat.elements[self.index].name))
    }

    /// Where the argument with this keyword stands, or else the element.
    pub fn at(&self, keyword: &str) -> Span {
        self.at_nth(keyword, 0)
    }

    /// As [`Setup::at`], for one value of an argument that has several.
    pub fn at_nth(&self, keyword: &str, nth: usize) -> Span {
        self.given.span(keyword, nth).unwrap_or(&self.element().span).clone()
    }

    /// Tells the user something that does not stop the graph.
    pub fn warn(&mut self, warning: Diagnostic) {
        self.warnings.push(self.plan.locate(self.index, warning).into_warning());
    }

    /// How many inputs are connected.
    pub fn inputs(&self) -> usize {
        self.vertex().inputs.len()
    }

    /// How many outputs are connected.
    pub fn outputs(&self) -> usize {
        self.vertex().outputs.len()
    }

    /// Whether this input exists and is pull.
    pub fn input_is_pull(&self, input: usize) -> bool {
        self.vertex().inputs.get(input).is_some_and(|port| port.mode == Mode::Pull)
    }

    /// Whether this output exists and is pull.
    pub fn output_is_pull(&self, output: usize) -> bool {
        self.vertex().outputs.get(output).is_some_and(|port| port.mode == Mode::Pull)
    }

    /// Fails unless exactly `count` outputs are connected.
    pub fn expect_outputs(&self, count: usize) -> Result<()> {
        if count == self.outputs() {
            return Ok(());
        }
        let [needed, connected] =
            [count, self.outputs()].map(|count| in_words((count, count), "output"));
        let error = Diagnostic::new(format!(
            "these arguments need {needed}, but the graph connects {connected}"
        ));
        Err(error
            .help("connect one output for each, sending any that you do not want to `Discard`"))
    }

    /// How many workers the router has.
    pub fn workers(&self) -> usize {
        self.workers
    }

    /// Asks for [`Element::run_task`] to be called.
    pub fn task(&mut self) {
        self.needs().task = true;
    }

    /// As [`Setup::task`], on `count` workers from the element's own on. Each has a
    /// [replica](Element::replicate).
    pub fn task_on_workers(&mut self, count: usize) {
        self.task();
        self.needs().further_workers = count.saturating_sub(1);
    }

    /// As [`Setup::task`], and on each worker that has a replica.
    pub fn task_on_each_replica(&mut self) {
        self.task();
        self.needs().task_everywhere = true;
    }

    /// Lets the element [hand packets over](crate::Next::hand_over) to its replicas.
    pub fn allow_handovers(&mut self) {
        if self.workers > 1 && !self.plan.needs.iter().any(|needs| needs.hands_over) {
            self.needs().reserved_packets += self.workers * crate::worker::BACKLOG;
        }
        self.needs().hands_over = true;
    }

    /// As [`Setup::allow_handovers`], for an element whose packets go where a peer has their flow. Every worker
    /// that holds one of its peers then holds it too.
    pub fn follow_peers(&mut self) {
        self.allow_handovers();
        self.needs().follows_peers = true;
    }

    /// Asks for [`Element::on_signal`] to be called when the process gets this signal.
    pub fn catch_signal(&mut self, signal: i32) {
        self.needs().signals.push(signal);
    }

    /// Gives this element one more handler, served by its class's
    /// [`Handler::OTHER`](crate::Handler::OTHER). Under that very name, it answers to any.
    pub fn add_handler(&mut self, name: &str, writable: bool) {
        self.needs().handlers.push(HandlerInfo {
            name: name.to_owned().into(),
            readable: true,
            writable,
        });
    }

    /// Promises that the element neither reads annotations nor keeps packets. A device does not clear
    /// the annotations of packets that can reach only such elements.
    pub fn ignore_annotations(&mut self) {
        self.needs().ignores_annotations = true;
    }

    /// Asks for the pool to be large enough for this element to hold `count` packets.
    pub fn reserve_packets(&mut self, count: usize) {
        self.needs().reserved_packets = self.needs().reserved_packets.saturating_add(count);
    }

    /// Announces a table of `bytes` before it is made. Fails if the graph's tables would be too
    /// large together, which a few nested compounds can bring about.
    pub fn reserve_memory(&mut self, bytes: usize) -> Result<()> {
        use crate::lang::limits::MAX_TABLE_BYTES;
        self.plan.wishes.memory = self.plan.wishes.memory.saturating_add(bytes);
        self.needs().memory = self.needs().memory.saturating_add(bytes);
        if self.plan.wishes.memory <= MAX_TABLE_BYTES {
            return Ok(());
        }
        let limit = MAX_TABLE_BYTES >> 30;
        Err(Diagnostic::new(format!("the graph's queues and tables pass the limit of {limit} GiB"))
            .help("use fewer of them, or smaller ones"))
    }

    /// Notes something that was read from outside the arguments, such as a file's text, so that a
    /// reload replaces the element when that has changed.
    pub fn depends_on(&mut self, value: impl Hash) {
        let (needs, mut digest) = (self.needs(), Digest::default());
        (needs.fingerprint, value).hash(&mut digest);
        needs.fingerprint = digest.finish();
        needs.bytes_read += digest.bytes;
    }

    fn find(&self, name: &str) -> Result<usize> {
        self.plan.find(name, compound_of(self.name()))
    }

    fn add_peer<E: ?Sized>(&mut self, index: usize) -> Peer<E> {
        let peers = &mut self.needs().peers;
        peers.push(index);
        Peer { slot: peers.len() - 1, element: PhantomData }
    }

    fn find_typed<E: Element>(&self, name: &str) -> Result<usize> {
        let index = self.find(name)?;
        if self.plan.vertices[index].class.type_id == TypeId::of::<E>() {
            return Ok(index);
        }
        Err(format!("{} is not a {}", self.plan.describe(index), E::declare().name()).into())
    }

    /// The element `name`, which must be an `E`. Every worker that holds this element gets it too.
    pub fn peer<E: Element>(&mut self, name: &str) -> Result<Peer<E>> {
        let index = self.find_typed::<E>(name)?;
        Ok(self.add_peer(index))
    }

    /// The element `name`, of any class, and that class's name.
    pub fn any_peer(&mut self, name: &str) -> Result<(Peer, &'static str)> {
        let index = self.find(name)?;
        Ok((self.add_peer(index), self.plan.vertices[index].class.name))
    }

    /// The element `name`, of an [early](crate::Declaration::early) class, to read now. Unlike a
    /// peer it need not be on the same workers.
    pub fn earlier<E: Element>(&mut self, name: &str) -> Result<&'a E> {
        let index = self.find_typed::<E>(name)?;
        let origin =
            (self.plan.flat.elements[index].config.clone(), self.plan.needs[index].fingerprint);
        self.depends_on(origin);
        let built =
            self.built[index].as_deref().and_then(|element| (element as &dyn Any).downcast_ref());
        built.ok_or_else(|| {
            format!("{} must be declared before this element", self.plan.describe(index)).into()
        })
    }

    /// Every `E` that has been built so far; see [`Setup::earlier`].
    pub fn all_earlier<E: Element>(&self) -> impl Iterator<Item = &'a E> + use<'a, E> {
        self.built
            .iter()
            .flatten()
            .filter_map(|element| (element.as_ref() as &dyn Any).downcast_ref())
    }

    /// The first elements on each path from here for which `stop` holds.
    fn walk(&mut self, direction: Direction, mut stop: impl FnMut(&Vertex) -> bool) -> Vec<usize> {
        let (mut found, mut seen, mut frontier) =
            (Vec::new(), FxHashSet::default(), vec![self.index]);
        while let Some(index) = frontier.pop() {
            let vertex = &self.plan.vertices[index];
            let ports =
                if direction == Direction::Upstream { &vertex.inputs } else { &vertex.outputs };
            for link in
                ports.iter().flat_map(|port| &port.links).filter(|link| seen.insert(link.element))
            {
                if stop(&self.plan.vertices[link.element]) { &mut found } else { &mut frontier }
                    .push(link.element);
            }
        }
        self.plan.wishes.searched += seen.len();
        found
    }

    /// The nearest elements in one direction whose class is wanted.
    pub fn nearest(&mut self, direction: Direction, wanted: impl Fn(&Class) -> bool) -> Vec<Peer> {
        let found = self.walk(direction, |vertex| wanted(&vertex.class));
        found.into_iter().map(|index| self.add_peer(index)).collect()
    }

    /// Makes [`Context::room`](crate::Context::room) follow the queues downstream, provided that
    /// every path ends in one that signals its room.
    pub fn watch_room(&mut self) {
        let ends = self.walk(Direction::Downstream, |vertex| {
            vertex.class.hands_over
                || vertex.outputs.first().is_none_or(|port| port.mode == Mode::Pull)
        });
        if ends.iter().all(|&index| self.plan.vertices[index].class.signals_room) {
            self.needs().gates = ends;
        }
    }

    /// Makes this element a task on each worker that polls one of the device's `queues`.
    pub fn receive_from(
        &mut self,
        device: Device,
        options: PortOptions,
        queues: Queues,
    ) -> DeviceHandle {
        self.task();
        self.use_device(device, options, Some(queues))
    }

    /// Gives this element a transmit queue of the device, on each worker that holds it.
    pub fn transmit_to(&mut self, device: Device, options: PortOptions) -> DeviceHandle {
        self.use_device(device, options, None)
    }

    /// Asks a device to hash, mark or stamp what it receives, as far as it can.
    pub fn configure_rx(&mut self, device: DeviceHandle, rx: RxConfig) {
        self.needs().devices[device.0].rx = rx;
    }

    /// Has `check` run before the router first opens the device, which `detent check` never does.
    pub fn before_opening(
        &mut self,
        device: DeviceHandle,
        check: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) {
        self.needs().devices[device.0].precondition = Some(std::sync::Arc::new(check));
    }

    fn use_device(
        &mut self,
        device: Device,
        options: PortOptions,
        receive: Option<Queues>,
    ) -> DeviceHandle {
        let devices = &mut self.needs().devices;
        devices.push(DeviceUse {
            device,
            options,
            rx: RxConfig::default(),
            receive,
            precondition: None,
        });
        DeviceHandle(devices.len() - 1)
    }

    /// The element `name`, or all the elements inside the compound `name`.
    fn members(&self, name: &str) -> Result<Vec<usize>> {
        self.find(name).map(|index| vec![index]).or_else(|error| {
            let prefix = format!("{}{name}/", compound_of(self.name()));
            let elements = self.plan.flat.elements.iter().enumerate();
            let inside: Vec<usize> = elements
                .filter(|(_, element)| element.name.starts_with(&prefix))
                .map(|(index, _)| index)
                .collect();
            if inside.is_empty() { Err(error) } else { Ok(inside) }
        })
    }

    /// Runs the task of the element or compound `name` on `worker`. `at` is where that was said.
    pub fn place(&mut self, name: &str, worker: usize, at: Span) -> Result<()> {
        self.needs().schedules = true;
        for index in self.members(name)? {
            self.plan.wishes.homes.insert(index, (worker, at.clone()));
        }
        Ok(())
    }

    /// Multiplies the share of turns, 1 by default, that the element or compound `name` gets.
    pub fn scale_share(&mut self, name: &str, factor: f64) -> Result<()> {
        self.needs().schedules = true;
        for index in self.members(name)? {
            *self.plan.wishes.shares.entry(index).or_insert(1.0) *= factor;
        }
        Ok(())
    }

    /// Sets the number of mbufs in the router's pool.
    pub fn set_pool_size(&mut self, count: usize) {
        self.plan.wishes.pool_size = Some(count);
    }

    /// Sets how long the router waits for NICs' links before it starts its first graph.
    pub fn set_link_wait(&mut self, longest: std::time::Duration) {
        self.plan.wishes.link_wait = Some(longest);
    }
}
