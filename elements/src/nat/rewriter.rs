//! The element that the rewriters and the load balancer all are.

use std::hash::RandomState;
use std::marker::PhantomData;
use std::time::Duration;

use engine::Arguments;
use engine::prelude::*;
use engine::value::Anno;

use super::flow::{Member, Protocols};
use super::input::{Input, InputSpec, NamedPatterns};
use super::lifetime::Lifetimes;
use super::port_search::PortSearch;
use super::store::{MAX_HOPS, Store};
use super::table::Table;
use super::translator::{Annotations, FULL, NO_PORT, Translator, UNMAPPED, UNTRANSLATABLE};
use super::{handlers, ip_mappers, ip_rewriter_patterns};

/// Declares `Args`: the arguments given here, and those of every rewriter.
macro_rules! rewriter_arguments {
    ($($own:tt)*) => {
        engine::arguments! {
            pub struct Args {
                /// One for each input; see `IPRewriter`.
                rest inputs: Vec<$crate::nat::input::InputSpec>,
                $($own)*
                /// Without this, a mapping ends exactly at its timeout. With it, expired mappings go on working, as
                /// in Click, and are removed this often; 0 for never.
                keyword reap_interval: Option<std::time::Duration>,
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
    pub reap_interval: Option<Duration>,
    pub capacity: Option<String>,
    pub dst_anno: bool,
    pub reply_anno: Option<Anno>,
}

/// A class of rewriter, which is known by its arguments.
pub trait Class: Arguments + Into<Settings> + 'static {
    const PROTOCOLS: Protocols;
    const DROPS: &[Reason] = &[UNTRANSLATABLE, UNMAPPED, NO_PORT, FULL];
    const PORTS: &str = "1-/1-";

    /// The name, the manual, and the handlers that show mappings.
    fn declare() -> Declaration<Rewriter<Self>>;

    fn lifetimes(&self) -> Lifetimes;

    /// Checks what is not checked for all classes.
    fn check(&self, _: &mut Setup) -> Result<()> {
        Ok(())
    }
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
    reap_interval: Option<Duration>,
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
            let spec = ip_mappers::look_up(spec, &named, protocols, setup);
            let input = spec.and_then(|spec| spec.resolve(&named, protocols, setup.outputs()));
            inputs.push(input.map_err(|error| error.at(setup.at_nth("INPUTS", nth)))?);
            setup.add_handler(&format!("pattern{nth}"), true);
        }
        let reap_interval = settings.reap_interval;
        let translator = Translator {
            member: Member::named(setup.name()),
            protocols,
            inputs,
            lifetimes: lifetimes.settled(reap_interval.is_none()),
            is_exact: reap_interval.is_none(),
            annotations: Annotations::new(settings.dst_anno, settings.reply_anno, setup)?,
            ports: PortSearch::default(),
            failures: 0,
            has_joined: false,
        };
        setup.allow_handovers();
        let store = Store::new(settings.capacity.as_deref(), setup);
        let store = store.map_err(|error| error.at(setup.at("MAPPING_CAPACITY")))?;
        Ok(Self {
            translator,
            store,
            named,
            reap_interval,
            next_reap: Time::NEVER,
            fates: Vec::new(),
        })
    }

    /// Lends the translator together with its table.
    #[inline(always)]
    pub fn with_table<T>(
        &mut self,
        cx: &mut Context,
        call: impl FnOnce(&mut Translator, &mut Table, &mut Context) -> T,
    ) -> Result<T> {
        let translator = &mut self.translator;
        let result = self.store.with(cx, |table, _, cx| {
            translator.join(table);
            (call(translator, table, cx), table.next_expiry())
        });
        let (result, next_expiry) = result.ok_or_else(no_table)?;
        if self.reap_interval.is_none() {
            cx.wake_at(next_expiry);
        }
        Ok(result)
    }

    fn schedule_reaping(&mut self, cx: &mut Context) {
        if let Some(interval) = self.reap_interval.filter(|interval| !interval.is_zero()) {
            self.next_reap = cx.now() + interval;
            cx.wake_at(self.next_reap);
        }
    }
}

pub fn no_table() -> Diagnostic {
    let fix = format!(
        "within {MAX_HOPS} steps, the names must lead to a rewriter that shares no other's"
    );
    Diagnostic::new("MAPPING_CAPACITY leads to no table").help(fix)
}

impl<C: Class> Element for Rewriter<C> {
    type Args = C;

    fn declare() -> Declaration<Self> {
        let class = C::declare().ports(C::PORTS, "h/h");
        handlers::declare(class.drops(C::DROPS).deliberate(&[UNTRANSLATABLE, UNMAPPED]))
    }

    fn new(args: C, setup: &mut Setup) -> Result<Self> {
        args.check(setup)?;
        let lifetimes = args.lifetimes();
        Ok(Self {
            core: Core::new(args.into(), C::PROTOCOLS, lifetimes, setup)?,
            class: PhantomData,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        let Core { translator, store, named, reap_interval, next_reap, .. } = &self.core;
        let core = Core {
            translator: translator.clone(),
            store: store.replicate(),
            named: named.clone(),
            reap_interval: *reap_interval,
            next_reap: *next_reap,
            fates: Vec::new(),
        };
        Some(Self { core, class: PhantomData })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.core.translator.ports.secret = (!cx.clock().is_virtual()).then(RandomState::new);
        self.core.schedule_reaping(cx);
        self.core.store.with(cx, |_, _, _| ()).ok_or_else(no_table)
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        let (new, old) = (&mut self.core, &mut old.core);
        new.translator.failures += old.translator.failures;
        for inputs in new.translator.inputs.iter().zip(&old.translator.inputs) {
            if let (Input::Map(new), Input::Map(old)) = inputs {
                new.resume(old);
            }
        }
        if let (Store::Own(table, _), Store::Own(old, _)) = (&mut new.store, &mut old.store) {
            table.inherit(old, cx);
            table.set_capacity(table.capacity(), cx.now()).unwrap_or_else(|error| cx.warn(error));
            new.translator.has_joined = false;
        }
        // Otherwise frequent reloads would put reaping off for ever.
        new.next_reap = new.next_reap.min(old.next_reap);
        cx.cancel_timer();
        cx.wake_at(if new.reap_interval.is_none() { Time::ZERO } else { new.next_reap });
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let mut fates = std::mem::take(&mut self.core.fates);
        // With no table there are no fates, and the packets are dropped below.
        let usual = self.core.with_table(cx, |translator, table, cx| {
            translator.translate_all(input, batch, table, &mut fates, cx)
        });
        match usual {
            Ok(Some(0)) => {}
            Ok(Some(output)) => cx.send_all(output, batch),
            _ => {
                let mut each = fates.iter().copied();
                cx.route(batch, |_, _| each.next().unwrap_or(Next::Drop(UNMAPPED)));
            }
        }
        fates.clear();
        self.core.fates = fates;
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        if self.core.reap_interval == Some(Duration::ZERO) {
            return;
        }
        match self.core.with_table(cx, |_, table, _| table.remove_expired(now)) {
            Ok(false) => cx.wake_at(now),
            _ => self.core.schedule_reaping(cx),
        }
    }
}
