//! Finding handlers, and writing them across the workers that hold an element.
//!
//! Worker 0 pauses the others, one at a time, to write their replicas. They never wait for it or
//! for each other: a write that they cannot do alone is posted to worker 0.

use std::borrow::Cow;
use std::sync::Arc;

use text::{Diagnostic, Source};

use super::{Context, DRIVER, built_in};
use crate::class::Handler;
use crate::graph::compound_of;
use crate::lang::words::shift_word;
use crate::router::Change;
use crate::{Class, Element, Result};

/// A handler's name and uses.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HandlerInfo {
    /// The name, without the element's.
    pub name: Cow<'static, str>,
    /// Whether it can be read.
    pub readable: bool,
    /// Whether it can be written.
    pub writable: bool,
}

/// A handler that was found.
pub(super) struct Found {
    /// `None` for a handler of the router.
    pub element: Option<usize>,
    pub info: HandlerInfo,
    /// The class and the position there, unless the handler is built in.
    pub declared: Option<(Arc<Class>, usize)>,
}

impl From<&Handler> for HandlerInfo {
    fn from(handler: &Handler) -> Self {
        let (readable, writable) = (handler.is_readable(), handler.is_writable());
        Self { name: handler.name.into(), readable, writable }
    }
}

impl HandlerInfo {
    /// What `handler` is given when it is called under this name with `text`.
    pub(super) fn text_for<'a>(&self, handler: &Handler, text: &'a str) -> Cow<'a, str> {
        match handler.name {
            Handler::OTHER => format!("{} {text}", self.name).into(),
            _ => text.into(),
        }
    }
}

impl Context {
    fn element_named(&self, name: &str) -> Result<Option<usize>> {
        if name.is_empty() {
            Ok(None)
        } else {
            self.plan.find(name, compound_of(self.name())).map(Some)
        }
    }

    fn handlers_of(&self, element: Option<usize>) -> Vec<HandlerInfo> {
        let declared = element.map_or(&[][..], |index| &self.plan.vertices[index].class.handlers);
        let added = element.map_or(&[][..], |index| &self.plan.needs[index].handlers);
        let mut all: Vec<HandlerInfo> = declared.iter().map(HandlerInfo::from).collect();
        for info in built_in::list(&self.plan, element).chain(added.iter().cloned()) {
            if all.iter().all(|known| known.name != info.name) {
                all.push(info);
            }
        }
        all.retain(|info| info.name != Handler::OTHER);
        all
    }

    /// The handlers of the element `name`, or the router's if the name is empty.
    pub fn handlers(&self, name: &str) -> Result<Vec<HandlerInfo>> {
        Ok(self.handlers_of(self.element_named(name)?))
    }

    /// Describes the handler `element.name`, or the router's `name`.
    pub fn handler(&self, path: &str) -> Result<HandlerInfo> {
        Ok(self.find_handler(path)?.info)
    }

    pub(super) fn find_handler(&self, path: &str) -> Result<Found> {
        let (element_name, name) = path.split_once('.').unwrap_or(("", path));
        let element = self.element_named(element_name)?;
        let class = element.map(|index| &self.plan.vertices[index].class);
        let declared = |name: &str| {
            let class = class?;
            Some((class.clone(), class.handlers.iter().position(|handler| handler.name == name)?))
        };
        if let Some((class, position)) = declared(name).filter(|_| name != Handler::OTHER) {
            let info = HandlerInfo::from(&class.handlers[position]);
            return Ok(Found { element, info, declared: Some((class, position)) });
        }
        if let Some(info) = built_in::list(&self.plan, element).find(|info| info.name == name) {
            return Ok(Found { element, info, declared: None });
        }
        let added = element.map_or(&[][..], |index| &self.plan.needs[index].handlers);
        let added = [name, Handler::OTHER]
            .into_iter()
            .find_map(|name| added.iter().find(|info| info.name == name));
        if let (Some(info), declared @ Some(_)) = (added, declared(Handler::OTHER)) {
            let info = HandlerInfo { name: name.to_owned().into(), ..*info };
            return Ok(Found { element, info, declared });
        }
        let owner = element.map_or("the router".into(), |index| self.plan.describe(index));
        Err(Diagnostic::new(format!("{owner} has no handler `{name}`"))
            .suggest(name, self.handlers_of(element).iter().map(|info| &*info.name)))
    }

    /// The change that this write asks for, if it is one that builds elements.
    pub(crate) fn change_for(&self, path: &str, value: &str) -> Result<Option<Change>> {
        self.change_by(&self.find_handler(path)?, value)
    }

    fn change_by(&self, found: &Found, value: &str) -> Result<Option<Change>> {
        Ok(match (found.element, &*found.info.name) {
            (None, "reload") => Some(Change::Reload),
            (None, "hotconfig") => {
                self.shared.check_hotconfig()?;
                Some(Change::Hotconfig(Source::from_bytes("hotconfig", value)?))
            }
            (Some(index), "config") if found.declared.is_none() => {
                self.shared.check_config(&self.plan, index, value)?;
                let element = self.plan.flat.elements[index].name.clone();
                Some(Change::Config { element, text: value.trim().into() })
            }
            _ => None,
        })
    }

    /// Writes a handler, on every replica. A write to an element that is running, or from a worker
    /// other than 0 to an element elsewhere, happens a little later and reports failure as a warning.
    /// So do `reload`, `hotconfig` and a `config` that concerns more than its element.
    pub fn write_handler(&mut self, path: &str, value: &str) -> Result<()> {
        let found = self.find_handler(path)?;
        let unwritable = || Diagnostic::new(format!("the handler `{path}` cannot be written"));
        if !found.info.writable {
            return Err(unwritable());
        }
        let (index, change) = match (found.element, self.change_by(&found, value)?) {
            (Some(index), change) => (index, change),
            (None, Some(change)) => return change.begin(&self.remote(), self.current != DRIVER),
            (None, None) => {
                built_in::write_stop(self, value);
                return Ok(());
            }
        };
        let holders = self.placement.holders[index];
        // What is built in changes the plan or the schedule, which takes worker 0.
        let needs_driver = found.declared.is_none() && self.worker != 0;
        if needs_driver || holders.iter().any(|worker| !self.reachable().contains(&worker)) {
            if let Some(change) = change {
                return change.begin(&self.remote(), true);
            }
            let (path, value) = (
                format!("{}.{}", self.plan.flat.elements[index].name, found.info.name),
                value.to_owned(),
            );
            self.shared.post(move |router| router.write_handler(&path, &value));
        } else if holders.contains(self.worker) && self.nodes[index].instance.is_none() {
            self.later.push((self.current, path.to_owned(), value.to_owned()));
        } else if let Some((class, position)) = found.declared {
            let write = class.handlers[position].write.as_ref().ok_or_else(unwritable)?;
            let value = &found.info.text_for(&class.handlers[position], value);
            for worker in holders.iter() {
                self.on_worker(worker, |cx| {
                    cx.enter(index, |element, cx| write(element, value, cx))
                })
                .transpose()?;
            }
            // `active` is a switch for the operator, which no change of arguments should flip back.
            let sets = |argument: &str| argument == found.info.name && argument != "active";
            self.nodes[index].is_overridden |= class.arguments.iter().any(|it| sets(it.field));
        } else if let Some(change) = change {
            if !self.reconfigure_in_place(index, value.trim())? {
                change.begin(&self.remote(), true)?;
            }
        } else {
            built_in::write_tickets(self, index, value)?;
        }
        Ok(())
    }

    /// Runs `call` with `twin` answering for the running element, which can then be reached by the
    /// handlers that it calls and by the packets that they send. The two share their state.
    pub fn with_stand_in<T>(&mut self, twin: impl Element, call: impl FnOnce(&mut Self) -> T) -> T {
        let index = self.current;
        let before = self.nodes[index].instance.replace(Box::new(twin));
        let had_one = std::mem::replace(&mut self.nodes[index].has_stand_in, true);
        let result = call(self);
        (self.nodes[index].instance, self.nodes[index].has_stand_in) = (before, had_one);
        result
    }

    /// Does `call`, a handler's name and then its value, as soon as the running element returns and
    /// before its packets move on. The handler may therefore look at the caller. Failure is a warning.
    pub fn write_later(&mut self, call: &str) {
        let (path, value) = shift_word(call);
        self.later.push((self.current, path.to_owned(), value.to_owned()));
    }

    /// Checks that `call` names a handler that [`Context::write_later`] could write.
    pub fn check_write(&self, call: &str) -> Result<()> {
        let path = shift_word(call).0;
        if self.handler(path)?.writable {
            Ok(())
        } else {
            Err(format!("the handler `{path}` cannot be written").into())
        }
    }

    #[cold]
    pub(super) fn write_postponed(&mut self) {
        // Writes that these put off in turn wait for the next call, so a cycle cannot hang a worker.
        for (caller, path, value) in std::mem::take(&mut self.later) {
            self.current = caller;
            if let Err(error) = self.write_handler(&path, &value) {
                self.warn(error);
            }
        }
        self.current = DRIVER;
    }

    /// Runs `call` on this context, or from worker 0 on another's.
    pub(crate) fn on_worker<T>(&mut self, worker: usize, call: impl FnOnce(&mut Self) -> T) -> T {
        if worker == self.worker {
            return call(self);
        }
        let mut other = self.others[worker - 1].pause();
        other.forget_time();
        let result = call(&mut other);
        other.settle();
        result
    }

    pub(super) fn handler_listing(&self, element: Option<usize>) -> String {
        let line = |info: HandlerInfo| {
            format!(
                "{}\t{}{}\n",
                info.name,
                if info.readable { "r" } else { "" },
                if info.writable { "w" } else { "" }
            )
        };
        self.handlers_of(element).into_iter().map(line).collect()
    }
}
