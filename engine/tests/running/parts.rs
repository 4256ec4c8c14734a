//! The smallest elements that exercise the engine.

use std::time::Duration;

use detent_engine::Registry;
use detent_engine::prelude::*;

pub fn registry() -> Registry {
    let mut registry = Registry::default();
    registry.add::<Source>().add::<Log>().add::<Tally>().add::<Fork>().add::<Store>();
    registry.add::<Pump>().add::<Sink>().add::<Alarm>().add::<Place>();
    registry
}

arguments! {
    pub struct Amount {
        /// Means what the class says.
        positional amount: u32 = "0",
        /// Whether `Source` stops the driver, or `Alarm` fails to start.
        keyword flag: bool = "false",
    }
}

/// Makes AMOUNT packets, numbered from 0, one a turn.
struct Source(Amount, u32);

impl Element for Source {
    type Args = Amount;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Source", "").ports("0/1", "h/h").sum("made", "", |it| it.1.into())
    }

    fn new(args: Amount, setup: &mut Setup) -> Result<Self> {
        setup.task();
        Ok(Self(args, 0))
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        if self.1 < self.0.amount {
            batch.extend(cx.packet(&[self.1 as u8]));
            self.1 += 1;
        } else if std::mem::take(&mut self.0.flag) {
            cx.stop();
        }
        !batch.is_empty()
    }
}

/// Prints its name and each packet's number. Workers cannot share it.
struct Log;

impl Element for Log {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Log", "")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        batch
            .iter()
            .for_each(|packet| cx.console().log(format!("{}{}", cx.name(), packet.data()[0])));
    }
}

/// Counts packets. An heir starts from zero, which tells it from an element that was kept.
#[derive(Clone)]
struct Tally {
    count: u64,
    inherited: u64,
    mark: u32,
}

impl Element for Tally {
    type Args = Amount;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Tally", "")
            .sum("count", "", |it| it.count)
            .sum("inherited", "", |it| it.inherited)
            .sum("marks", "", |it| it.mark.into())
            .field("mark", "", |it| &mut it.mark)
    }

    fn new(args: Amount, _: &mut Setup) -> Result<Self> {
        Ok(Self { count: 0, inherited: 0, mark: args.amount })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.inherited += old.inherited + old.count;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        self.count += batch.len() as u64;
    }
}

/// Copies to output 1, and leaves the originals for output 0.
struct Fork;

impl Element for Fork {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Fork", "").ports("1/2", "h/h")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        for packet in batch.iter() {
            if let Some(copy) = cx.copy(packet) {
                cx.send(1, copy);
            }
        }
    }
}

/// A queue. Its argument only makes it differ.
struct Store(Batch);

impl Element for Store {
    type Args = Amount;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Store", "").ports("1/1", "h/l").read("length", "", Self::held)
    }

    fn new(_: Amount, _: &mut Setup) -> Result<Self> {
        Ok(Self(Batch::new()))
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.0.append(&mut old.0);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        self.0.append(batch);
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, _: &mut Context) {
        batch.extend(self.0.drain(..most.min(self.0.len())));
    }

    fn held(&self) -> usize {
        self.0.len()
    }
}

/// Pulls AMOUNT packets a turn, and pushes them on.
struct Pump(usize);

impl Element for Pump {
    type Args = Amount;

    fn declare() -> Declaration<Self> {
        Declaration::new("Pump", "").ports("1/1", "l/h")
    }

    fn new(args: Amount, setup: &mut Setup) -> Result<Self> {
        setup.task();
        Ok(Self(args.amount as usize))
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        cx.pull(0, self.0, batch) > 0
    }
}

pub struct Sink;

impl Element for Sink {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Sink", "").ports("1/0", "h/h")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.consume_all(batch);
    }
}

/// Prints its name after AMOUNT seconds, and `~` and its name when it is finished.
struct Alarm(Amount);

impl Element for Alarm {
    type Args = Amount;

    fn declare() -> Declaration<Self> {
        Declaration::new("Alarm", "")
            .ports("0/0", "a/a")
            .action("cancel", "", |_, cx| cx.cancel_timer())
    }

    fn new(args: Amount, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        cx.wake_after(Duration::from_secs(self.0.amount.into()));
        if self.0.flag { Err("will not start".into()) } else { Ok(()) }
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        cx.console().log(cx.name());
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        cx.console().log(format!("~{}", cx.name()));
        Ok(())
    }
}

arguments! {
    pub struct Binding {
        /// The element.
        positional element: String,
        /// Its worker.
        positional worker: u16,
    }
}

struct Place;

impl Element for Place {
    type Args = Binding;

    fn declare() -> Declaration<Self> {
        Declaration::new("Place", "").ports("0/0", "a/a")
    }

    fn new(args: Binding, setup: &mut Setup) -> Result<Self> {
        setup.place(&args.element, args.worker.into(), setup.at("WORKER")).map(|()| Self)
    }
}
