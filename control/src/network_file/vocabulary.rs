//! A network file's groups and services, which its [`Network`](crate::Network) no longer has.

use std::collections::BTreeSet;

use rules::access::Service;
use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::services::Services;
use super::{grammar, schema};

/// The names in which to speak of a network.
#[derive(Default)]
pub struct Vocabulary {
    /// Each group's members, which may be groups.
    pub(crate) groups: FxHashMap<String, Vec<String>>,
    /// The file's services, then `ping`, and then the well-known names in its sentences.
    pub(crate) services: Vec<(String, Vec<Service>)>,
}

impl Vocabulary {
    /// That of a network file.
    pub fn parse(source: &Source) -> Result<Self, Diagnostic> {
        let file = schema::parse(source)?;
        let services = Services::new(source, &file, &mut Vec::new())?;
        let names = file.service.iter().map(|it| it.name.get_ref().as_str()).chain(["ping"]);
        let sentences = file.module.iter().flat_map(|it| it.access.iter().flatten());
        let words =
            sentences.filter_map(|it| grammar::parse(it.get_ref()).ok()?.services).flatten();
        let words = words.flat_map(|it| it.split(','));
        let is_name = |it: &&str| it.starts_with(char::is_alphabetic) && !it.contains('/');
        let mut seen = BTreeSet::new();
        let names = names.chain(words.filter(is_name)).filter(|&it| seen.insert(it));
        let service = |name: &str| Some((name.into(), services.list(&[name], &mut |_| {}).ok()?));
        let members =
            |group: &schema::Group| group.members.iter().map(|it| it.get_ref().clone()).collect();
        Ok(Self {
            groups: file.group.iter().map(|it| (it.name.get_ref().clone(), members(it))).collect(),
            services: names.filter_map(service).collect(),
        })
    }

    /// The same, with the services of another file that have other names.
    pub(crate) fn with_services_of(&self, other: &Self) -> Self {
        let is_new = |(name, _): &&(String, _)| self.services.iter().all(|own| own.0 != *name);
        let services = self.services.iter().chain(other.services.iter().filter(is_new));
        Self { groups: self.groups.clone(), services: services.cloned().collect() }
    }

    /// The hosts, subnets and addresses that a name stands for: itself, unless it is a group.
    pub(crate) fn members<'a>(&'a self, name: &'a str) -> BTreeSet<&'a str> {
        let (mut seen, mut pending) = (BTreeSet::new(), vec![name]);
        while let Some(name) = pending.pop() {
            if seen.insert(name) {
                pending.extend(self.groups.get(name).into_iter().flatten().map(String::as_str));
            }
        }
        seen.retain(|&name| !self.groups.contains_key(name));
        seen
    }
}
