//! The classes that graphs may name.

use std::collections::BTreeMap;
use std::sync::Arc;

use text::Diagnostic;

use super::{Class, Lacking};
use crate::Element;
use crate::lang::FlatElement;

/// A set of element classes.
#[derive(Clone, Default)]
pub struct Registry {
    /// Classes that share a name differ in their selectors.
    classes: BTreeMap<&'static str, Vec<Arc<Class>>>,
    /// The class name behind each alias.
    aliases: BTreeMap<&'static str, &'static str>,
    family: &'static str,
    lacking: Vec<Lacking>,
}

impl std::fmt::Debug for Registry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.names()).finish()
    }
}

impl Registry {
    /// Files the classes that are added from now on under `family`.
    pub fn family(&mut self, family: &'static str) -> &mut Self {
        self.family = family;
        self
    }

    /// Adds the class of `E`, in place of any with the same name and selector.
    pub fn add<E: Element>(&mut self) -> &mut Self {
        let class = Class { family: self.family, ..E::declare().class };
        self.aliases.extend(class.aliases.iter().map(|&alias| (alias, class.name)));
        let namesakes = self.classes.entry(class.name).or_default();
        namesakes.retain(|other| other.selector != class.selector);
        namesakes.push(Arc::new(class));
        self
    }

    /// Has the error for one of these classes say whose it is. A class that is added takes precedence.
    pub fn lacks(&mut self, lacking: impl IntoIterator<Item = Lacking>) -> &mut Self {
        self.lacking.extend(lacking);
        self
    }

    /// What [`Registry::lacks`] was told.
    pub fn lacking(&self) -> &[Lacking] {
        &self.lacking
    }

    pub(crate) fn lack_of(&self, class: &str) -> Option<Diagnostic> {
        self.lacking.iter().find_map(|lacking| lacking.error(class))
    }

    /// Every class, by name.
    pub fn classes(&self) -> impl Iterator<Item = &Class> {
        self.classes.values().flatten().map(Arc::as_ref)
    }

    /// Every class name, in order.
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.classes.keys().copied()
    }

    /// Whether some class has this name or alias.
    pub fn contains(&self, name: &str) -> bool {
        self.classes.contains_key(name) || self.aliases.contains_key(name)
    }

    pub(crate) fn class_of(&self, element: &FlatElement) -> Option<&Arc<Class>> {
        let name = element.class.as_str();
        let aliased = self.aliases.get(name).and_then(|name| self.classes.get(name));
        let mut namesakes = self.classes.get(name).into_iter().chain(aliased).flatten();
        let selected = namesakes.clone().find(|class| class.is_selected_by(element));
        selected
            .or_else(|| namesakes.clone().find(|class| class.selector.is_none()))
            .or_else(|| namesakes.next())
    }
}
