//! Declaring handlers.
//!
//! Where several workers hold replicas of an element, a write goes to each. A read comes from the
//! first, unless it was declared with [`Declaration::sum`] or [`Declaration::merged`].

use std::any::Any;
use std::fmt::Display;

use super::{Declaration, downcast};
use crate::value::FromArg;
use crate::{Context, Element, Result};

type Call<T> = Box<dyn Fn(&mut dyn Element, &str, &mut Context) -> Result<T> + Send + Sync>;
type Merge = Box<dyn Fn(&[&dyn Element]) -> String + Send + Sync>;

pub(crate) enum Reader {
    First(Call<String>),
    All(Merge),
}

/// A named value or command of an element.
pub struct Handler {
    /// The name after the element's and a dot.
    pub name: &'static str,
    /// Its description.
    pub doc: &'static str,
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
            handlers.push(Handler { name, doc, read: None, write: None });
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
            Box::new(move |element, text, cx| read(downcast(element), text, cx));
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
            Box::new(move |element, _, _| Ok(read(downcast(element)).to_string()));
        self.handler(name, doc).read = Some(Reader::First(call));
        self
    }

    /// A read handler that sees every replica.
    pub fn merged(
        mut self,
        name: &'static str,
        doc: &'static str,
        read: impl Fn(&[&E]) -> String + Send + Sync + 'static,
    ) -> Self {
        let merge: Merge = Box::new(move |replicas| {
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
        self.merged(name, doc, move |replicas| {
            replicas.iter().map(|replica| read(replica)).sum::<u64>().to_string()
        })
    }

    /// A write handler, whose text is parsed as an argument of type `T`.
    pub fn write<T: FromArg + 'static>(
        mut self,
        name: &'static str,
        doc: &'static str,
        write: fn(&mut E, T, &mut Context) -> Result<()>,
    ) -> Self {
        let call: Call<()> =
            Box::new(move |element, text, cx| write(downcast(element), cx.parse(text)?, cx));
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
        self.handler(name, doc).write = Some(Box::new(move |element, _, cx| {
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
        handler.read = Some(Reader::First(Box::new(move |element, _, _| {
            Ok(field(downcast(element)).to_string())
        })));
        handler.write = Some(Box::new(move |element, text, cx| {
            *field(downcast(element)) = cx.parse(text)?;
            Ok(())
        }));
        self
    }
}
