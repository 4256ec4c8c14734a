//! The routes of one element, and the publishing of their FIB to its replicas.
//!
//! A FIB that a worker may be reading is never written to. There are two. A change is made to the
//! one on standby, which then becomes current; each replica picks it up as a handler reaches it,
//! which leaves the other free for the next change. So a change costs what it touches, twice.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use engine::prelude::*;

use super::address::{Address, Index, Prefix};
use super::paths::{Path, Paths};
use super::route::{Command, Removal, Route};
use super::slot::Slot;

const MAX_ROUTES: usize = 2_000_000;
const _: () = assert!(MAX_ROUTES < Slot::SHARED);

/// The routes in the form that packets are looked up in.
#[derive(Clone)]
pub struct Fib<A: Address> {
    pub index: A::Index,
    /// By number, the paths that no slot can hold.
    pub shared: Vec<Paths<A>>,
    pub routes: usize,
}

impl<A: Address> Fib<A> {
    pub fn lookup(&self, address: A) -> Option<Route<A>> {
        let slot = self.index.find(address);
        let paths = match slot.lane() {
            0 => return None,
            lane @ Slot::SHARED.. => self.shared[lane - Slot::SHARED].clone(),
            lane => {
                let gateway = A::with_bits(slot.gateway().bits());
                Path { gateway, ..Path::to((lane - 1) as u16) }.into()
            }
        };
        Some(Route { prefix: Prefix::new(address, slot.length()), paths })
    }
}

/// The number of some paths, and how many routes have them.
struct Use {
    number: usize,
    routes: usize,
}

pub struct Table<A: Address> {
    outputs: usize,
    /// In the order in which they came. A new route fills the latest gap. A change copies them
    /// only while they are being listed.
    routes: Arc<Vec<Option<Route<A>>>>,
    gaps: Vec<usize>,
    positions: HashMap<Prefix<A>, usize>,
    /// How many routes have each length.
    lengths: [u32; 129],
    uses: HashMap<Paths<A>, Use>,
    free_numbers: Vec<usize>,
    current: Arc<Fib<A>>,
    /// None until the first change.
    standby: Option<Arc<Fib<A>>>,
    /// The prefixes that the standby has yet to catch up on.
    stale: Vec<Prefix<A>>,
}

impl<A: Address> Table<A> {
    pub fn new(outputs: usize) -> Self {
        let (routes, gaps, positions, uses, free_numbers, standby, stale) = Default::default();
        let current = Arc::new(Fib { index: Default::default(), shared: Vec::new(), routes: 0 });
        let lengths = [0; 129];
        Self {
            outputs,
            routes,
            gaps,
            positions,
            lengths,
            uses,
            free_numbers,
            current,
            standby,
            stale,
        }
    }

    /// Sets a route of a table that nobody reads yet.
    pub fn fill(&mut self, route: Route<A>) -> Result<()> {
        self.admit(&route)?;
        self.put(route.prefix, Some(route.paths.clone()));
        let (leaf, routes) = (self.leaf(&route), self.positions.len());
        paint(Arc::make_mut(&mut self.current), route.prefix, leaf, routes);
        Ok(())
    }

    pub fn flush(&mut self) {
        *self = Self::new(self.outputs);
    }

    pub fn fib(&self) -> Arc<Fib<A>> {
        self.current.clone()
    }

    pub fn routes(&self) -> Arc<Vec<Option<Route<A>>>> {
        self.routes.clone()
    }

    pub fn get(&self, prefix: Prefix<A>) -> Option<&Route<A>> {
        self.routes[*self.positions.get(&prefix)?].as_ref()
    }

    /// The routes that hold all of `prefix`, the longest first.
    pub fn enclosing(&self, prefix: Prefix<A>) -> impl Iterator<Item = &Route<A>> {
        let lengths = (0..=prefix.length).rev().filter(|&it| self.lengths[it as usize] > 0);
        lengths.filter_map(move |length| self.get(Prefix::new(prefix.network, length)))
    }

    /// A route's leaf, with its paths if they are not in it.
    fn leaf(&self, Route { prefix, paths }: &Route<A>) -> (Slot, Option<Paths<A>>) {
        if let [Path { gateway, output, .. }] = **paths
            && let Some(leaf) = A::Index::leaf(prefix.length, gateway, output)
        {
            return (leaf, None);
        }
        (Slot::shared(prefix.length, self.uses[paths].number), Some(paths.clone()))
    }

    fn admit(&self, route: &Route<A>) -> Result<()> {
        if let Some(path) = route.paths.iter().find(|it| usize::from(it.output) >= self.outputs) {
            return Err(Diagnostic::new(format!("output {} is not connected", path.output))
                .help("connect it, or name another; outputs count from 0"));
        }
        if self.positions.len() >= MAX_ROUTES && self.get(route.prefix).is_none() {
            return Err(format!("the table is full: the limit is {MAX_ROUTES} routes").into());
        }
        Ok(())
    }

    /// Sets or removes a route, but not in the FIBs.
    fn put(&mut self, prefix: Prefix<A>, paths: Option<Paths<A>>) {
        let routes = Arc::make_mut(&mut self.routes);
        if let Some(position) = self.positions.remove(&prefix)
            && let Some(old) = routes[position].take()
            && let Entry::Occupied(mut used) = self.uses.entry(old.paths)
        {
            self.gaps.push(position);
            self.lengths[prefix.length as usize] -= 1;
            used.get_mut().routes -= 1;
            if used.get().routes == 0 {
                self.free_numbers.push(used.remove().number);
            }
        }
        let Some(paths) = paths else { return };
        let count = self.uses.len();
        let used = self.uses.entry(paths);
        // Routes that lead the same way share one copy.
        let paths = used.key().clone();
        let new = || Use { number: self.free_numbers.pop().unwrap_or(count), routes: 0 };
        used.or_insert_with(new).routes += 1;
        let position = self.gaps.pop().unwrap_or_else(|| {
            routes.push(None);
            routes.len() - 1
        });
        routes[position] = Some(Route { prefix, paths });
        self.positions.insert(prefix, position);
        self.lengths[prefix.length as usize] += 1;
    }

    /// The paths that a command leaves its prefix with.
    fn outcome(&self, command: Command<A>) -> Result<(Prefix<A>, Option<Paths<A>>)> {
        let prefix = match &command {
            Command::Add(route) | Command::Set(route) | Command::Append(route) => {
                self.admit(route)?;
                route.prefix
            }
            Command::Remove(Removal(prefix, _)) => *prefix,
        };
        let is_among = |path: &Path<A>, all: &Paths<A>| all.iter().any(|it| it.is_same_way(path));
        let without = |old: &Paths<A>, named: &Paths<A>| {
            Vec::from_iter(old.iter().copied().filter(|path| !is_among(path, named)))
        };
        let paths = match (command, self.get(prefix)) {
            (Command::Add(_), Some(old)) => {
                return Err(Diagnostic::new(format!("conflict with existing route '{old}'"))
                    .help("use `set` to replace it, or `append` to give it another path"));
            }
            (Command::Append(new), Some(old)) => {
                Some(Paths::new([&without(&old.paths, &new.paths), &new.paths[..]].concat())?)
            }
            (Command::Add(new) | Command::Set(new) | Command::Append(new), _) => Some(new.paths),
            (Command::Remove(_), None) => {
                return Err(format!("there is no route for {prefix}").into());
            }
            (Command::Remove(Removal(_, None)), _) => None,
            (Command::Remove(Removal(_, Some(named))), Some(old)) => {
                if named.is_empty() != old.paths.is_empty()
                    || !named.iter().all(|path| is_among(path, &old.paths))
                {
                    return Err(Diagnostic::new(format!("the route for {prefix} is '{old}'"))
                        .help("give the prefix alone to remove it"));
                }
                Some(Paths::new(without(&old.paths, &named))?).filter(|left| !left.is_empty())
            }
        };
        Ok((prefix, paths))
    }

    /// Does all the commands, or none.
    pub fn apply(&mut self, commands: impl IntoIterator<Item = Result<Command<A>>>) -> Result<()> {
        let mut done = Vec::new();
        for command in commands {
            match command.and_then(|command| self.outcome(command)) {
                Ok((prefix, paths)) => {
                    done.push((prefix, self.get(prefix).map(|old| old.paths.clone())));
                    self.put(prefix, paths);
                }
                Err(error) => {
                    // Numbers are taken and freed as on a stack, so the paths get their own back.
                    done.into_iter().rev().for_each(|(prefix, paths)| self.put(prefix, paths));
                    return Err(error);
                }
            }
        }
        self.publish(done.into_iter().map(|(prefix, _)| prefix).collect());
        Ok(())
    }

    /// Gives each prefix these paths, or no route. Returns how many routes found no room.
    pub fn assign(&mut self, all: impl Iterator<Item = (Prefix<A>, Option<Paths<A>>)>) -> usize {
        let (mut changed, mut refused) = (Vec::new(), 0);
        for (prefix, paths) in all {
            let old = self.get(prefix).map(|old| &old.paths);
            if old.is_none() && paths.is_some() && self.positions.len() >= MAX_ROUTES {
                refused += 1;
            } else if old != paths.as_ref() {
                self.put(prefix, paths);
                changed.push(prefix);
            }
        }
        self.publish(changed);
        refused
    }

    fn publish(&mut self, changed: Vec<Prefix<A>>) {
        if changed.is_empty() {
            return;
        }
        let mut next = self.standby.take().unwrap_or_else(|| self.current.clone());
        // This copies only for the first change, when the two are still one.
        let fib = Arc::make_mut(&mut next);
        for &prefix in self.stale.iter().chain(&changed) {
            let route = self.enclosing(prefix).next();
            let leaf = route.map_or((Slot::NO_ROUTE, None), |route| self.leaf(route));
            paint(fib, prefix, leaf, self.positions.len());
        }
        self.standby = Some(std::mem::replace(&mut self.current, next));
        self.stale = changed;
    }
}

fn paint<A: Address>(
    fib: &mut Fib<A>,
    prefix: Prefix<A>,
    (leaf, paths): (Slot, Option<Paths<A>>),
    routes: usize,
) {
    if let Some(paths) = paths {
        let number = leaf.lane() - Slot::SHARED;
        fib.shared.resize_with(fib.shared.len().max(number + 1), Paths::default);
        fib.shared[number] = paths;
    }
    fib.index.paint(prefix, leaf);
    fib.routes = routes;
}
