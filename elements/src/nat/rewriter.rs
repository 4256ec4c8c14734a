//! The element that `IPRewriter`, `TCPRewriter`, `UDPRewriter` and `ICMPPingRewriter` all are.

use std::hash::RandomState;
use std::marker::PhantomData;
use std::time::Duration;

use engine::Arguments;
use engine::prelude::*;
use engine::value::Anno;

use super::flow::Protocols;
use super::input::{Input, InputSpec, NamedPatterns};
use super::lifetime::Lifetimes;
use super::store::{MAX_HOPS, Store};
use super::table::{Member, Table};
use super::translator::{
    Annotations, FULL, NO_PORT, PortSearch, Translator, UNMAPPED, UNTRANSLATABLE,
};
use super::{handlers, ip_rewriter_patterns};

/// Packets get their turn after this many mappings have been reaped.
const REAP_BURST: usize = 1024;

/// Declares `Args`: the arguments given here, and those of every rewriter.
macro_rules! rewriter_arguments {
    ($($own:tt)*) => {
        engine::arguments! {
            pub struct Args {
                /// One for each input; see `IPRewriter`.
                rest inputs: Vec<$crate::nat::input::InputSpec>,
                $($own)*
                /// How often expired mappings are removed; 0 for never. Until then they still work.
                keyword reap_interval: std::time::Duration = "15min",
                /// The most mappings, or the name of a rewriter whose capacity is shared. No table
                /// holds more than 4,194,304.
                keyword mapping_capacity: Option<String>,
                /// Another name for MAPPING_CAPACITY.
                keyword capacity: Option<String>,
                /// Whether to set the destination annotation to the new destination.
                keyword dst_anno: bool = "true",
                /// A one-byte annotation that replies get from their mapping's first packet.
                keyword reply_anno: Option<engine::value::Anno>,
            }
        }

        impl From<Args> for $crate::nat::rewriter::Settings {
            fn from(args: Args) -> Self {
                let Args { inputs, reap_interval, mapping_capacity, capacity, dst_anno, reply_anno, .. } = args;
                Self { inputs, reap_interval, capacity: mapping_capacity.or(capacity), dst_anno, reply_anno }
            }
        }
    };
}

/// The arguments of every rewriter.
pub struct Settings {
    pub inputs: Vec<InputSpec>,
    pub reap_interval: Duration,
    pub capacity: Option<String>,
    pub dst_anno: bool,
    pub reply_anno: Option<Anno>,
}

/// A class of rewriter, which is known by its arguments.
pub trait Class: Arguments + Into<Settings> + 'static {
    const PROTOCOLS: Protocols;

    /// The name, the manual, and the handlers that show mappings.
    fn declare() -> Declaration<Rewriter<Self>>;

    fn lifetimes(&self) -> Lifetimes;
}

pub struct Rewriter<C> {
    pub core: Core,
    class: PhantomData<fn(C)>,
}

/// All of a rewriter but its class.
pub struct Core {
    pub translator: Translator,
    pub store: Store,
    /// For inputs that a handler replaces.
    pub named: NamedPatterns,
    reap_interval: Duration,
    next_reap: Time,
    fates: Vec<Next>,
}

impl Annotations {
    pub fn new(destination: bool, reply: Option<Anno>, setup: &Setup) -> Result<Self> {
        let reply = reply.map(|anno| anno.offset_for(1)).transpose();
        Ok(Self { destination, reply: reply.map_err(|error| error.at(setup.at("REPLY_ANNO")))? })
    }
}

impl Core {
    fn new(
        settings: Settings,
        protocols: Protocols,
        lifetimes: Lifetimes,
        setup: &mut Setup,
    ) -> Result<Self> {
        let (given, connected) = (settings.inputs.len(), setup.inputs());
        if given != connected {
            let problem = format!(
                "inputs: the arguments specify {given}, but the graph connects {connected}"
            );
            return Err(
                Diagnostic::new(problem).help("give one argument for each input, such as `drop`")
            );
        }
        let named = ip_rewriter_patterns::all(setup);
        let mut inputs = Vec::new();
        for (nth, spec) in settings.inputs.into_iter().enumerate() {
            let input = spec.resolve(&named, setup.outputs());
            inputs.push(input.map_err(|error| error.at(setup.at_nth("INPUTS", nth)))?);
            setup.add_handler(&format!("pattern{nth}"), true);
        }
        let translator = Translator {
            name: setup.name().into(),
            protocols,
            inputs,
            lifetimes,
            annotations: Annotations::new(settings.dst_anno, settings.reply_anno, setup)?,
            ports: PortSearch::default(),
            failures: 0,
            member: None,
        };
        let store = Store::new(settings.capacity.as_deref(), setup);
        let store = store.map_err(|error| error.at(setup.at("MAPPING_CAPACITY")))?;
        let (reap_interval, fates) = (settings.reap_interval, Vec::with_capacity(BURST));
        Ok(Self { translator, store, named, reap_interval, next_reap: Time::NEVER, fates })
    }

    /// Lends the translator together with its table.
    pub fn with_table<T>(
        &mut self,
        cx: &mut Context,
        call: impl FnOnce(&mut Translator, &mut Table, Member) -> T,
    ) -> Result<T> {
        let translator = &mut self.translator;
        let result = self.store.with(cx, |table| {
            let member = translator.join(table);
            call(translator, table, member)
        });
        result.ok_or_else(no_table)
    }

    fn schedule_reaping(&mut self, cx: &mut Context) {
        if !self.reap_interval.is_zero() {
            self.next_reap = cx.now() + self.reap_interval;
            cx.wake_at(self.next_reap);
        }
    }
}

fn no_table() -> Diagnostic {
    let fix = format!(
        "within {MAX_HOPS} steps, the names must lead to a rewriter that shares no other's"
    );
    Diagnostic::new("MAPPING_CAPACITY leads to no table").help(fix)
}

impl<C: Class> Element for Rewriter<C> {
    type Args = C;

    fn declare() -> Declaration<Self> {
        let class = C::declare().ports("1-/1-", "h/h");
        handlers::declare(
            class
                .drops(&[UNTRANSLATABLE, UNMAPPED, NO_PORT, FULL])
                .deliberate(&[UNTRANSLATABLE, UNMAPPED]),
        )
    }

    fn new(args: C, setup: &mut Setup) -> Result<Self> {
        let lifetimes = args.lifetimes();
        Ok(Self {
            core: Core::new(args.into(), C::PROTOCOLS, lifetimes, setup)?,
            class: PhantomData,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.core.translator.ports.secret = (!cx.clock().is_virtual()).then(RandomState::new);
        self.core.schedule_reaping(cx);
        self.core.store.with(cx, |_| ()).ok_or_else(no_table)
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        let (new, old) = (&mut self.core, &mut old.core);
        new.translator.failures = old.translator.failures;
        for inputs in new.translator.inputs.iter().zip(&old.translator.inputs) {
            if let (Input::Map(Some(new), _), Input::Map(Some(old), _)) = inputs {
                new.resume(old);
            }
        }
        if let (Store::Own(table), Store::Own(old)) = (&mut new.store, &mut old.store) {
            std::mem::swap(table, old);
            table.resize(old.capacity, cx.now());
            new.translator.member = None;
        }
        // Otherwise frequent reloads would put reaping off for ever.
        if !new.reap_interval.is_zero() {
            cx.wake_at(old.next_reap);
            new.next_reap = new.next_reap.min(old.next_reap);
        }
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let (now, mut fates) = (cx.now(), std::mem::take(&mut self.core.fates));
        // With no table there are no fates, and the packets are dropped below.
        _ = self.core.with_table(cx, |translator, table, member| {
            fates.extend(batch.iter_mut().map(|packet| {
                let output = translator.translate(input, packet, (table, member), now);
                output.map_or_else(Next::Drop, Next::Output)
            }));
        });
        let mut each = fates.drain(..);
        cx.route(batch, |_, _| each.next().unwrap_or(Next::Drop(UNMAPPED)));
        drop(each);
        self.core.fates = fates;
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        match self.core.with_table(cx, |_, table, _| table.reap(now, REAP_BURST)) {
            Ok(false) => cx.wake_at(now),
            _ => self.core.schedule_reaping(cx),
        }
    }
}
