//! The log of a process that has no `tracing` subscriber.

use std::fmt::{Arguments, Debug};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

/// Takes a line for the operator. Lines are `tracing` events: in a process that has no subscriber,
/// the first such function that is given gets the message of each, from `INFO` up.
pub type Log = fn(Arguments);

struct Messages(Log);

/// Makes `log` the process's subscriber, unless it has one.
pub(crate) fn fall_back_on(log: Log) {
    let _ = tracing::subscriber::set_global_default(Messages(log));
}

impl Subscriber for Messages {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event() && *metadata.level() <= Level::INFO
    }

    fn event(&self, event: &Event) {
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                (self.0)(format_args!("{value:?}"));
            }
        });
    }

    // No span is enabled.
    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
