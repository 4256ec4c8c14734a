//! Declared arguments, and the matching of a configuration against them.

use std::cell::RefCell;

use text::{Diagnostic, Span};

use super::Class;
use crate::Result;
use crate::lang::FlatElement;
use crate::lang::words::shift_word;
use crate::value::{FromArg, Scope};

/// How an argument is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ArgumentKind {
    /// By position, or after its keyword.
    Positional,
    /// After its keyword.
    Keyword,
    /// Every argument that is nothing else.
    Rest,
}

/// One declared argument.
#[derive(Debug, Clone, Copy)]
pub struct ArgumentSpec {
    /// The field's name; see [`Self::keyword`].
    pub field: &'static str,
    /// How it is written.
    pub kind: ArgumentKind,
    /// The name of its type.
    pub type_name: &'static str,
    /// Whether leaving it out is an error.
    pub required: bool,
    /// The text that stands in when it is left out.
    pub default: Option<&'static str>,
    /// Its description.
    pub doc: &'static str,
}

impl ArgumentSpec {
    /// The keyword: the field's name in capitals.
    pub fn keyword(&self) -> String {
        self.field.trim_start_matches("r#").to_ascii_uppercase()
    }
}

/// The configuration of a class. Implement it with [`arguments!`](crate::arguments).
pub trait Arguments: Sized {
    /// The declared arguments.
    const SPECS: &'static [ArgumentSpec];

    /// Parses them.
    fn read(given: &Given, scope: &Scope) -> Result<Self>;
}

impl Arguments for () {
    const SPECS: &'static [ArgumentSpec] = &[];

    fn read(_: &Given, _: &Scope) -> Result<Self> {
        Ok(())
    }
}

/// The type of a field of [`arguments!`](crate::arguments): `T` takes the last value given,
/// `Option<T>` may be left out, and `Vec<T>` takes every value.
pub trait Slot: Sized {
    /// The type of one value.
    type Value: FromArg;
    /// Whether a value is needed.
    const REQUIRED: bool;

    /// Makes the field, or `None` if a needed value is missing.
    fn collect(values: Vec<Self::Value>) -> Option<Self>;
}

impl<T: FromArg> Slot for T {
    type Value = T;
    const REQUIRED: bool = true;

    fn collect(mut values: Vec<T>) -> Option<Self> {
        values.pop()
    }
}

impl<T: FromArg> Slot for Option<T> {
    type Value = T;
    const REQUIRED: bool = false;

    fn collect(mut values: Vec<T>) -> Option<Self> {
        Some(values.pop())
    }
}

impl<T: FromArg> Slot for Vec<T> {
    type Value = T;
    const REQUIRED: bool = false;

    fn collect(values: Vec<T>) -> Option<Self> {
        Some(values)
    }
}

/// Declares the arguments of a class as a structure. Doc comments become the manual.
///
/// ```
/// detent_engine::arguments! {
///     struct Args {
///         /// Required, as `64` or `LENGTH 64`.
///         positional length: u32,
///         /// Has a default, written as a user would write it.
///         keyword active: bool = "true",
///         /// May be left out.
///         keyword label: Option<String>,
///         /// All other arguments.
///         rest weights: Vec<u32>,
///     }
/// }
/// ```
#[macro_export]
macro_rules! arguments {
    (@kind positional) => { $crate::ArgumentKind::Positional };
    (@kind keyword) => { $crate::ArgumentKind::Keyword };
    (@kind rest) => { $crate::ArgumentKind::Rest };
    (@default) => { None::<&str> };
    (@default $text:literal) => { Some($text) };
    (
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident {
            $($(#[doc = $doc:literal])+ $kind:ident $field:ident: $type:ty $(= $default:literal)?,)*
        }
    ) => {
        /// The element's arguments.
        $(#[$meta])*
        $visibility struct $name {
            $($(#[doc = $doc])+ $visibility $field: $type,)*
        }

        impl $crate::Arguments for $name {
            const SPECS: &'static [$crate::ArgumentSpec] = &[$($crate::ArgumentSpec {
                field: stringify!($field),
                kind: $crate::arguments!(@kind $kind),
                type_name: <<$type as $crate::Slot>::Value as $crate::value::FromArg>::TYPE,
                required: <$type as $crate::Slot>::REQUIRED && $crate::arguments!(@default $($default)?).is_none(),
                default: $crate::arguments!(@default $($default)?),
                doc: concat!($($doc),+),
            }),*];

            fn read(given: &$crate::Given, scope: &$crate::value::Scope) -> $crate::Result<Self> {
                // Every field is read, so that `given` learns of all that are bad.
                $(let $field = given.read(stringify!($field), scope);)*
                Ok(Self { $($field: $field?,)* })
            }
        }
    };
}

/// An element's configuration, sorted by declared argument but not yet parsed.
pub struct Given {
    specs: &'static [ArgumentSpec],
    /// For each spec, its texts and where they stand.
    values: Vec<Vec<(String, Span)>>,
    usage: String,
    /// What [`Given::read`] has found wrong.
    faults: RefCell<Vec<Diagnostic>>,
}

fn looks_like_keyword(word: &str) -> bool {
    word.len() > 1
        && word.starts_with(|first: char| first.is_ascii_uppercase())
        && word
            .chars()
            .all(|letter| letter.is_ascii_uppercase() || letter.is_ascii_digit() || letter == '_')
}

impl Class {
    /// Whether `element` has the argument that is this class's [selector](Class::selector).
    pub(super) fn is_selected_by(&self, element: &FlatElement) -> bool {
        let Some(selector) = self.selector else { return false };
        let mut words = element.arguments.iter().map(|argument| shift_word(&argument.text).0);
        if self
            .arguments
            .iter()
            .any(|spec| spec.kind == ArgumentKind::Rest && spec.keyword() == selector)
        {
            return words.next().is_some_and(|word| !word.is_empty() && !looks_like_keyword(word));
        }
        words.any(|word| word == selector)
    }

    /// The class as it is written, such as `Strip(LENGTH)`.
    pub fn synopsis(&self) -> String {
        let shown = |spec: &ArgumentSpec| match (spec.kind, spec.required) {
            (ArgumentKind::Positional, true) => Some(spec.keyword()),
            (ArgumentKind::Positional, false) => Some(format!("[{}]", spec.keyword())),
            (ArgumentKind::Keyword, true) => Some(format!("{} {}", spec.keyword(), spec.type_name)),
            (ArgumentKind::Keyword, false) => None,
            (ArgumentKind::Rest, _) => Some(format!("{}...", spec.keyword())),
        };
        let mut parts: Vec<String> = self.arguments.iter().filter_map(shown).collect();
        if parts.len() < self.arguments.len() {
            parts.push("[keywords]".into());
        }
        if parts.is_empty() {
            self.name.into()
        } else {
            format!("{}({})", self.name, parts.join(", "))
        }
    }
}

impl Given {
    /// Sorts the arguments of `element`, and notes each hint in `warnings`. Those that fit nowhere
    /// are left out, and returned as errors.
    pub(crate) fn sort(
        class: &Class,
        element: &FlatElement,
        warnings: &mut Vec<Diagnostic>,
    ) -> (Self, Vec<Diagnostic>) {
        let specs = class.arguments;
        let keywords: Vec<String> = specs.iter().map(ArgumentSpec::keyword).collect();
        let rest = specs.iter().position(|spec| spec.kind == ArgumentKind::Rest);
        let mut positions =
            (0..specs.len()).filter(|&index| specs[index].kind == ArgumentKind::Positional);
        let usage = format!(
            "write {}; `detent doc {}` describes each argument",
            class.synopsis(),
            class.name
        );
        let mut values = vec![Vec::new(); specs.len()];
        let (mut errors, mut has_too_many) = (Vec::new(), false);

        for argument in &element.arguments {
            if errors.len() == crate::MAX_BLOCKERS {
                break;
            }
            let (word, value) = shift_word(&argument.text);
            let named = keywords
                .iter()
                .position(|keyword| keyword == word)
                .filter(|&index| Some(index) != rest);
            let (index, text) = match named {
                Some(index) if !value.is_empty() => (index, value),
                _ if class.hints.contains(&word) => {
                    let note =
                        format!("{} ignores {word}, which is only a tuning hint", class.name);
                    warnings.push(Diagnostic::warning(note).at(argument.span.clone()));
                    continue;
                }
                // An empty argument leaves its position to the default.
                _ if argument.text.is_empty() => {
                    positions.next();
                    continue;
                }
                _ if rest.is_none() && !value.is_empty() && looks_like_keyword(word) => {
                    let error = argument
                        .span
                        .error(format!("{} does not support the argument {word}", class.name));
                    errors.push(
                        error.suggest(word, keywords.iter().map(String::as_str)).help(&usage),
                    );
                    continue;
                }
                _ => match positions.next().or(rest) {
                    Some(index) => (index, argument.text.as_str()),
                    None if std::mem::replace(&mut has_too_many, true) => continue,
                    None => {
                        errors.push(
                            argument
                                .span
                                .error(format!("too many arguments for {}", class.name))
                                .help(&usage),
                        );
                        continue;
                    }
                },
            };
            values[index].push((text.to_owned(), argument.span.clone()));
        }
        (Self { specs, values, usage, faults: RefCell::default() }, errors)
    }

    pub(crate) fn take_faults(&self) -> Vec<Diagnostic> {
        self.faults.take()
    }

    /// Parses the values of one declared field.
    pub fn read<S: Slot>(&self, field: &str, scope: &Scope) -> Result<S> {
        let index =
            self.specs.iter().position(|spec| spec.field == field).expect("a declared field");
        let spec = &self.specs[index];
        let parse = |(text, span): &(String, Span)| {
            S::Value::from_arg(text, scope)
                .map_err(|error| error.context(spec.keyword()).at(span.clone()))
        };
        let (mut values, mut faults) = (Vec::new(), self.faults.borrow_mut());
        let known = faults.len();
        for given in &self.values[index] {
            match parse(given) {
                Ok(value) => values.push(value),
                Err(error) => faults.push(error),
            }
            if faults.len() - known == crate::MAX_BLOCKERS {
                break;
            }
        }
        if let Some(first) = faults.get(known) {
            return Err(first.clone());
        }
        if let (true, Some(default)) = (values.is_empty(), spec.default) {
            values.push(S::Value::from_arg(default, scope)?);
        }
        let missing = || {
            Diagnostic::new(format!("the argument {} is missing", spec.keyword())).help(&self.usage)
        };
        S::collect(values).ok_or_else(missing).inspect_err(|error| faults.push(error.clone()))
    }

    /// Where the `nth` value of the argument with this keyword stands, if it was given.
    pub(crate) fn span(&self, keyword: &str, nth: usize) -> Option<&Span> {
        let index = self.specs.iter().position(|spec| spec.keyword() == keyword)?;
        self.values[index].get(nth).map(|(_, span)| span)
    }
}
