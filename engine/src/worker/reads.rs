//! Reading handlers without stopping a worker.
//!
//! The driver finds the handler, answers for its own replica and leaves a question for each other
//! worker, which answers between two rounds. Whoever asked waits for the answers, adds them up and
//! formats them. A worker other than 0 can ask only itself.

use std::sync::Arc;

use crossbeam_channel::bounded;
use text::Diagnostic;

use super::{Context, built_in};
use crate::class::Reader;
use crate::{Accounts, Class, Element, Result};

/// A value that workers may yet have to give, and the work that is left for the thread that asked.
pub(crate) struct Pending<T>(Box<dyn FnOnce() -> Result<T> + Send>);

impl<T: Send + 'static> Pending<T> {
    pub fn new(work: impl FnOnce() -> T + Send + 'static) -> Self {
        Self(Box::new(|| Ok(work())))
    }

    pub fn map<U>(self, work: impl FnOnce(T) -> U + Send + 'static) -> Pending<U> {
        self.and_then(|value| Ok(work(value)))
    }

    pub fn and_then<U>(self, work: impl FnOnce(T) -> Result<U> + Send + 'static) -> Pending<U> {
        Pending(Box::new(|| self.wait().and_then(work)))
    }

    pub fn wait(self) -> Result<T> {
        self.0()
    }
}

/// A read that has begun.
pub(crate) enum Reading {
    Value(Pending<String>),
    /// The `accounts` handler, which may have to ask twice; see [`Accounts::agreed`].
    Accounts(dpdk::Pool),
}

impl Reading {
    pub fn finish(self, ask_accounts: impl FnMut() -> Result<Accounts>) -> Result<String> {
        match self {
            Self::Value(value) => value.wait(),
            Self::Accounts(pool) => Ok(Accounts::agreed(ask_accounts)?.listing(pool.in_use())),
        }
    }
}

impl Context {
    /// The workers that this one can ask.
    pub(crate) fn reachable(&self) -> std::ops::RangeInclusive<usize> {
        self.worker..=self.worker + self.others.len()
    }

    /// Puts `question` to some [reachable](Context::reachable) workers, and waits for none.
    pub(crate) fn ask<T: Send + 'static>(
        &mut self,
        workers: impl IntoIterator<Item = usize>,
        question: impl FnOnce(&mut Self) -> T + Clone + Send + 'static,
    ) -> Pending<Vec<T>> {
        let ask_one = |worker: usize| {
            let ((reply, answer), question) = (bounded(1), question.clone());
            let question = move |cx: &mut Self| drop(reply.send(question(cx)));
            match worker == self.worker {
                true => question(self),
                false => self.others[worker - 1].ask(Box::new(question)),
            }
            answer
        };
        let answers: Vec<_> = workers.into_iter().map(ask_one).collect();
        Pending(Box::new(move || {
            answers.iter().map(|it| it.recv().map_err(|_| "a worker has failed".into())).collect()
        }))
    }

    /// Reads a handler. Element names are looked up from the running element's compound outwards.
    /// An element that is running, the caller included, cannot be read. Worker 0 waits for the
    /// others to end their rounds, and none of them waits for it.
    pub fn read_handler(&mut self, path: &str, parameter: &str) -> Result<String> {
        self.begin_read(path, parameter)?.finish(|| Accounts::ask(self).wait())
    }

    pub(crate) fn begin_read(&mut self, path: &str, parameter: &str) -> Result<Reading> {
        let found = self.find_handler(path)?;
        if !found.info.readable {
            return Err(format!("the handler `{path}` cannot be read").into());
        }
        let (Some(index), Some((class, position))) = (found.element, found.declared) else {
            return Ok(built_in::read(self, found.element, &found.info.name));
        };
        let parameter = found.info.text_for(&class.handlers[position], parameter).into_owned();
        let path = path.to_owned();
        let value = self.read_declared(index, class, position, parameter).and_then(move |value| {
            value.unwrap_or_else(|| {
                Err(Diagnostic::new(format!(
                    "`{path}` cannot be read while its element is running, or from another worker"
                )))
            })
        });
        Ok(Reading::Value(value))
    }

    /// The value is `None` if a replica is running, or none is within reach.
    fn read_declared(
        &mut self,
        index: usize,
        class: Arc<Class>,
        position: usize,
        parameter: String,
    ) -> Pending<Option<Result<String>>> {
        let reachable = self.reachable();
        let holders = self.placement.holders[index].iter().filter(move |it| reachable.contains(it));
        match class.handlers[position].read.clone() {
            None => Pending::new(|| None),
            Some(Reader::First(read)) => self
                .ask(holders.take(1), move |cx| cx.enter(index, |it, cx| read(it, &parameter, cx)))
                .map(|mut answers| answers.pop().flatten()),
            Some(Reader::Deferred(read)) => self
                .ask(holders.take(1), move |cx| cx.enter(index, |it, cx| read(it, &parameter, cx)))
                .map(|mut answers| Some(answers.pop()??.map(|format| format()))),
            Some(Reader::Parts { snapshot, combine }) => self
                .ask(holders, move |cx| cx.enter(index, |it, cx| snapshot(it, &parameter, cx)))
                .map(move |all| {
                    let parts: Vec<_> = all.into_iter().collect::<Option<_>>()?;
                    (!parts.is_empty())
                        .then(|| Ok(combine(parts.into_iter().collect::<Result<_>>()?)))
                }),
            Some(Reader::All(merge)) => {
                let value = self.with_replicas(index, &*merge).map(Ok);
                Pending::new(|| value)
            }
        }
    }

    /// Shows `merge` every replica at one moment, for which their workers pause.
    fn with_replicas(
        &self,
        index: usize,
        merge: impl FnOnce(&[&dyn Element]) -> String,
    ) -> Option<String> {
        let holders = self.placement.holders[index];
        let others = holders.iter().filter_map(|worker| self.others.get(worker.checked_sub(1)?));
        let paused: Vec<_> = others.map(|other| other.pause()).collect();
        let own = holders.contains(self.worker).then_some(self);
        let contexts = own.into_iter().chain(paused.iter().map(|guard| &**guard));
        let replicas: Vec<&dyn Element> =
            contexts.map(|cx| cx.nodes[index].instance.as_deref()).collect::<Option<_>>()?;
        (!replicas.is_empty()).then(|| merge(&replicas))
    }
}
