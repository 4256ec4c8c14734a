//! What an element class declares, once: parsing, errors and the manual all come from here.

mod arguments;
mod handler;
mod lacking;
mod ports;
mod registry;

use std::any::{Any, TypeId};
use std::marker::PhantomData;

pub use arguments::{ArgumentKind, ArgumentSpec, Arguments, Given, Slot};
pub(crate) use handler::Reader;
pub use handler::{Deferred, Handler};
pub use lacking::Lacking;
pub(crate) use ports::in_words;
pub use ports::{Mode, Ports};
pub use registry::Registry;

use crate::{Context, Element, Reason, Result, Setup};

type Build = fn(&Given, &mut Setup) -> Result<Box<dyn Element>>;

/// A class, as the engine and the manual see it.
pub struct Class {
    /// The name that graphs use.
    pub name: &'static str,
    /// Other names that graphs may use.
    pub aliases: &'static [&'static str],
    /// One sentence.
    pub summary: &'static str,
    /// The rest of the manual page, in Markdown.
    pub manual: &'static str,
    /// The family under which the class was registered.
    pub family: &'static str,
    /// Port counts, and whether the ports push or pull.
    pub ports: Ports,
    /// The arguments, the positional ones in order.
    pub arguments: &'static [ArgumentSpec],
    /// Keywords that tune other implementations. They are accepted with a note, and ignored.
    pub hints: &'static [&'static str],
    /// The class's own handlers.
    pub handlers: Vec<Handler>,
    /// The reasons for which it drops packets.
    pub reasons: &'static [Reason],
    /// Those of its reasons that are its job, such as a filter's verdict, and that do not depend on
    /// the load. `detent bench graph` counts any other drop as loss.
    pub deliberate: &'static [Reason],
    /// Where classes share a name, the argument that selects this one. A `rest` argument does so by
    /// standing first, without a keyword.
    pub selector: Option<&'static str>,
    /// Whether it has promised to change neither the bytes nor the annotations of a packet.
    pub read_only: bool,
    pub(crate) early: bool,
    pub(crate) privileged: bool,
    pub(crate) hands_over: bool,
    pub(crate) signals_room: bool,
    pub(crate) type_id: TypeId,
    pub(crate) build: Build,
    pub(crate) replicate: fn(&mut dyn Element) -> Option<Box<dyn Element>>,
    pub(crate) inherit: fn(&mut dyn Element, &mut dyn Element, &mut Context),
}

impl Class {
    /// Its name, and then its aliases.
    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }

    /// Whether its elements are of type `E`.
    pub fn is<E: Element>(&self) -> bool {
        self.type_id == TypeId::of::<E>()
    }

    /// Whether every packet that is pushed in leaves at once, and as it came.
    pub fn is_transparent(&self) -> bool {
        self.read_only && !self.hands_over && self.reasons.is_empty()
    }
}

/// The class of `E`, being declared. Handlers are added by the methods of `handler.rs`.
#[must_use]
pub struct Declaration<E> {
    pub(crate) class: Class,
    element: PhantomData<E>,
}

/// The engine pairs each instance with its own class, so a mismatch is a bug of the engine.
pub(crate) fn downcast<E: Element>(element: &mut dyn Element) -> &mut E {
    (element as &mut dyn Any).downcast_mut().expect("an instance has its class's type")
}

impl<E: Element> Declaration<E> {
    /// A class with one agnostic input and one agnostic output.
    pub fn new(name: &'static str, summary: &'static str) -> Self {
        let class = Class {
            name,
            aliases: &[],
            summary,
            manual: "",
            family: "",
            ports: Ports::new("1/1", "a/a"),
            arguments: E::Args::SPECS,
            hints: &[],
            handlers: Vec::new(),
            reasons: &[],
            deliberate: &[],
            selector: None,
            read_only: false,
            early: false,
            privileged: false,
            hands_over: false,
            signals_room: false,
            type_id: TypeId::of::<E>(),
            build: |given, setup| {
                Ok(Box::new(E::new(E::Args::read(given, &setup.scope())?, setup)?))
            },
            replicate: |element| Some(Box::new(downcast::<E>(element).replicate()?)),
            inherit: |new, old, cx| downcast::<E>(new).inherit(downcast(old), cx),
        };
        Self { class, element: PhantomData }
    }

    pub(crate) fn name(&self) -> &'static str {
        self.class.name
    }

    /// See [`Class::aliases`]. A class that has one of them as its own name goes first.
    pub fn also_called(mut self, names: &'static [&'static str]) -> Self {
        self.class.aliases = names;
        self
    }

    /// The manual page, after the summary.
    pub fn manual(mut self, text: &'static str) -> Self {
        self.class.manual = text;
        self
    }

    /// The ports, in Click's notation; see [`Ports::new`].
    pub fn ports(mut self, counts: &'static str, modes: &'static str) -> Self {
        self.class.ports = Ports::new(counts, modes);
        self
    }

    /// Lets each agnostic port be push or pull on its own, since no packet crosses the element.
    /// Call it after [`ports`](Self::ports).
    pub fn independent_ports(mut self) -> Self {
        self.class.ports.independent = true;
        self
    }

    /// Lets agnostic input 0 and output 0 differ in mode, but only where their connections demand
    /// it. Call it after [`ports`](Self::ports).
    pub fn ports_may_differ(mut self) -> Self {
        self.class.ports.prefers_one_mode = true;
        self.independent_ports()
    }

    /// See [`Class::hints`].
    pub fn hints(mut self, keywords: &'static [&'static str]) -> Self {
        self.class.hints = keywords;
        self
    }

    /// See [`Class::reasons`].
    pub fn drops(mut self, reasons: &'static [Reason]) -> Self {
        self.class.reasons = reasons;
        self
    }

    /// See [`Class::deliberate`].
    pub fn deliberate(mut self, reasons: &'static [Reason]) -> Self {
        self.class.deliberate = reasons;
        self
    }

    /// Declares every reason [deliberate](Class::deliberate). Call it after [`drops`](Self::drops).
    pub fn all_deliberate(self) -> Self {
        let reasons = self.class.reasons;
        self.deliberate(reasons)
    }

    /// See [`Class::selector`].
    pub fn selected_by(mut self, keyword: &'static str) -> Self {
        self.class.selector = Some(keyword);
        self
    }

    /// Promises that its elements change neither the bytes nor the annotations of any packet. A class
    /// that does not say so is taken to, and no work on a packet is reused past it.
    pub fn read_only(mut self) -> Self {
        self.class.read_only = true;
        self
    }

    /// Builds this class's elements before all others, which may then use what they define.
    pub fn early(mut self) -> Self {
        self.class.early = true;
        self
    }

    /// Says that its arguments can do as much as a whole graph, such as run commands. If the element
    /// has no ports, its `config` handler then takes new ones only where `hotconfig` is allowed.
    pub fn privileged(mut self) -> Self {
        self.class.privileged = true;
        self
    }

    /// Lets the sources upstream [wait](Context::room) while the element has no [room](Element::room).
    pub fn signals_room(mut self) -> Self {
        self.class.signals_room = true;
        self
    }

    /// Says that packets pushed in leave only from the element's task, so that what lies
    /// downstream runs on the task's worker alone.
    pub fn hands_over(mut self) -> Self {
        self.class.hands_over = true;
        self
    }
}
