//! Declaring handlers.
//!
//! Where several workers hold replicas of an element, a write goes to each. A read comes from the
//! first, unless it was declared with [`Declaration::sum`], [`Declaration::max`],
//! [`Declaration::gathered`] or [`Declaration::merged`]. A replica is read by its own worker,
//! between two rounds, so whatever is slow belongs in [`Declaration::deferred`].

use std::any::Any;
use std::fmt::Display;
use std::sync::Arc;

use super::{Declaration, downcast};
use crate::value::FromArg;
use crate::{Context, Element, Result};

type Call<T> = Arc<dyn Fn(&mut dyn Element, &str, &mut Context) -> Result<T> + Send + Sync>;
type Merge = Arc<dyn Fn(&[&dyn Element]) -> String + Send + Sync>;
/// What one replica gives towards the value of a handler.
type Part = Box<dyn Any + Send>;
type Combine = Arc<dyn Fn(Vec<Part>) -> String + Send + Sync>;

/// The slow part of a [deferred](Declaration::deferred) read, for the thread that asked.
pub type Deferred = Box<dyn FnOnce() -> String + Send>;

#[derive(Clone)]
pub(crate) enum Reader {
    /// The first replica gives the value.
    First(Call<String>),
    /// The first replica gives a way to make the value.
    Deferred(Call<Deferred>),
    /// Every replica gives a part, and the caller combines them.
    Parts { snapshot: Call<Part>, combine: Combine },
    /// All replicas are seen at once, so their workers pause.
    All(Merge),
}

/// A named value or command of an element.
pub struct Handler {
    /// The name after the element's and a dot.
    pub name: &'static str,
    /// Its description.
    pub doc: &'static str,
    /// Whether a read is given what follows the name.
    pub takes_parameters: bool,
    pub(crate) read: Option<Reader>,
    pub(crate) write: Option<Call<()>>,
}

impl Handler {
    /// The name of the handler that serves those that an element [adds](crate::Setup::add_handler).
    /// Its text starts with the name by which it was called.
    pub const OTHER: &str = "*";

    /// Whether it can be read.
    pub fn is_readable(&self) -> bool {
        self.read.is_some()
    }

    /// Whether it can be written.
    pub fn is_writable(&self) -> bool {
        self.write.is_some()
    }
}

impl<E: Element> Declaration<E> {
    /// A reader and a writer of one name are one handler, with the first description given.
    fn handler(&mut self, name: &'static str, doc: &'static str) -> &mut Handler {
        let handlers = &mut self.class.handlers;
        let index = handlers.iter().position(|handler| handler.name == name).unwrap_or_else(|| {
            handlers.push(Handler { name, doc, takes_parameters: false, read: None, write: None });
            handlers.len() - 1
        });
        &mut handlers[index]
    }

    /// A read handler that takes a parameter, may fail, or needs the context.
    pub fn query(
        mut self,
        name: &'static str,
        doc: &'static str,
        read: fn(&mut E, &str, &mut Context) -> Result<String>,
    ) -> Self {
        let call: Call<String> =
            Arc::new(move |element, text, cx| read(downcast(element), text, cx));
        self.handler(name, doc).takes_parameters = true;
        self.handler(name, doc).read = Some(Reader::First(call));
        self
    }

    /// A read handler.
    pub fn read<T: Display + 'static>(
        mut self,
        name: &'static str,
        doc: &'static str,
        read: fn(&E) -> T,
    ) -> Self {
        let call: Call<String> =
            Arc::new(move |element, _, _| Ok(read(downcast(element)).to_string()));
        self.handler(name, doc).read = Some(Reader::First(call));
        self
    }

    /// A read handler whose slow part runs off the workers. `read` runs on the first replica's
    /// worker and must be quick. The closure that it returns runs on the thread that asked.
    pub fn deferred(
        mut self,
        name: &'static str,
        doc: &'static str,
        read: fn(&E) -> Deferred,
    ) -> Self {
        let call: Call<Deferred> = Arc::new(move |element, _, _| Ok(read(downcast(element))));
        self.handler(name, doc).read = Some(Reader::Deferred(call));
        self
    }

    /// As [`Declaration::deferred`], for one that takes a parameter, may fail, or needs the context.
    pub fn deferred_query(
        mut self,
        name: &'static str,
        doc: &'static str,
        read: fn(&mut E, &str, &mut Context) -> Result<Deferred>,
    ) -> Self {
        let call: Call<Deferred> =
            Arc::new(move |element, text, cx| read(downcast(element), text, cx));
        self.handler(name, doc).takes_parameters = true;
        self.handler(name, doc).read = Some(Reader::Deferred(call));
        self
    }

    /// A read handler over every replica that pauses no worker. Each takes a `snapshot` of its own
    /// replica between two rounds. The thread that asked gets at least one to `combine`, in the
    /// order of the workers.
    pub fn gathered<T: Send + 'static, V: Display>(
        self,
        name: &'static str,
        doc: &'static str,
        snapshot: impl Fn(&E) -> T + Send + Sync + 'static,
        combine: impl Fn(Vec<T>) -> V + Send + Sync + 'static,
    ) -> Self {
        self.gathered_in(name, doc, move |element, _, _| Ok(snapshot(element)), combine)
    }

    /// As [`Declaration::gathered`], for one that takes a parameter, may fail, or needs the context.
    pub fn gathered_query<T: Send + 'static, V: Display>(
        mut self,
        name: &'static str,
        doc: &'static str,
        snapshot: impl Fn(&mut E, &str, &mut Context) -> Result<T> + Send + Sync + 'static,
        combine: impl Fn(Vec<T>) -> V + Send + Sync + 'static,
    ) -> Self {
        self.handler(name, doc).takes_parameters = true;
        self.gathered_in(name, doc, snapshot, combine)
    }

    /// As [`Declaration::gathered_query`], for one that makes nothing of a parameter, so that wildcards read it.
    pub fn gathered_in<T: Send + 'static, V: Display>(
        mut self,
        name: &'static str,
        doc: &'static str,
        snapshot: impl Fn(&mut E, &str, &mut Context) -> Result<T> + Send + Sync + 'static,
        combine: impl Fn(Vec<T>) -> V + Send + Sync + 'static,
    ) -> Self {
        let typed = |part: Part| *part.downcast().expect("a part comes from its own handler");
        self.handler(name, doc).read = Some(Reader::Parts {
            snapshot: Arc::new(move |element, text, cx| {
                Ok(Box::new(snapshot(downcast(element), text, cx)?))
            }),
            combine: Arc::new(move |all| combine(all.into_iter().map(typed).collect()).to_string()),
        });
        self
    }

    /// A read handler that sees every replica at one moment, for which their workers pause.
    /// [`Declaration::gathered`] pauses none.
    pub fn merged(
        mut self,
        name: &'static str,
        doc: &'static str,
        read: impl Fn(&[&E]) -> String + Send + Sync + 'static,
    ) -> Self {
        let merge: Merge = Arc::new(move |replicas| {
            let typed: Vec<&E> = replicas
                .iter()
                .filter_map(|&replica| (replica as &dyn Any).downcast_ref())
                .collect();
            read(&typed)
        });
        self.handler(name, doc).read = Some(Reader::All(merge));
        self
    }

    /// A read handler for a count, added up over the replicas.
    pub fn sum(self, name: &'static str, doc: &'static str, read: fn(&E) -> u64) -> Self {
        self.gathered(name, doc, read, |counts| counts.into_iter().sum::<u64>())
    }

    /// A read handler for the greatest of the replicas' values.
    pub fn max(self, name: &'static str, doc: &'static str, read: fn(&E) -> u64) -> Self {
        self.gathered(name, doc, read, |values| values.into_iter().fold(0, u64::max))
    }

    /// A write handler, whose text is parsed as an argument of type `T`.
    pub fn write<T: FromArg + 'static>(
        mut self,
        name: &'static str,
        doc: &'static str,
        write: fn(&mut E, T, &mut Context) -> Result<()>,
    ) -> Self {
        let call: Call<()> =
            Arc::new(move |element, text, cx| write(downcast(element), cx.parse(text)?, cx));
        self.handler(name, doc).write = Some(call);
        self
    }

    /// A write handler that ignores its text.
    pub fn action(
        mut self,
        name: &'static str,
        doc: &'static str,
        act: fn(&mut E, &mut Context),
    ) -> Self {
        self.handler(name, doc).write = Some(Arc::new(move |element, _, cx| {
            act(downcast(element), cx);
            Ok(())
        }));
        self
    }

    /// A handler that reads and writes one field.
    pub fn field<T: FromArg + Display + 'static>(
        mut self,
        name: &'static str,
        doc: &'static str,
        field: fn(&mut E) -> &mut T,
    ) -> Self {
        let handler = self.handler(name, doc);
        handler.read = Some(Reader::First(Arc::new(move |element, _, _| {
            Ok(field(downcast(element)).to_string())
        })));
        handler.write = Some(Arc::new(move |element, text, cx| {
            *field(downcast(element)) = cx.parse(text)?;
            Ok(())
        }));
        self
    }
}
