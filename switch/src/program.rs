//! Rules' programs, with the state that running them needs.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, Weak};

use bytemuck::{Pod, Zeroable};
use control::Program;
use rules::action::{Meter, Operation};
use tables::{Policer, ProgramReader, Programs};

use crate::log::Allowance;

/// How many programs are kept after their last rule has gone, for packets that are on a visit.
const FORMER: usize = 1024;

/// A program, ready for workers to run.
pub struct Prepared {
    /// Its operations.
    pub program: Program,
    fingerprint: u64,
    /// By meter ID.
    policers: Box<[(u32, Arc<Policer>)]>,
    /// If it logs.
    pub(crate) allowance: Option<Box<Allowance>>,
}

impl Prepared {
    /// The bucket of one of its meters.
    #[inline]
    pub fn policer(&self, meter: &Meter) -> Option<&Policer> {
        self.policers.iter().find(|(id, _)| *id == meter.id).map(|(_, policer)| &**policer)
    }

    /// The shared copy of one of its labels.
    pub fn label(&self, label: &str) -> Option<&Arc<str>> {
        self.program.iter().find_map(|operation| match operation {
            Operation::Log(own) if **own == *label => Some(own),
            _ => None,
        })
    }
}

/// Names a program in a packet, which may wait in a queue while the rules change.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C, packed(4))]
pub struct ProgramRef {
    number: u32,
    fingerprint: u64,
}

/// The programs of one edition.
#[derive(Clone, Default)]
pub(crate) struct Catalogue {
    present: ProgramReader<Prepared>,
    /// Newest last.
    former: Arc<VecDeque<Arc<Prepared>>>,
}

impl Catalogue {
    #[inline]
    pub fn get(&self, number: u32) -> Option<&Arc<Prepared>> {
        self.present.get(number)
    }

    #[inline]
    pub fn name(&self, number: u32) -> ProgramRef {
        ProgramRef { number, fingerprint: self.get(number).map_or(0, |it| it.fingerprint) }
    }

    #[inline]
    pub fn find(&self, name: ProgramRef) -> Option<&Arc<Prepared>> {
        let is_it = |program: &&Arc<Prepared>| program.fingerprint == name.fingerprint;
        let moved = || self.former.iter().rev().chain(self.present.iter()).find(is_it);
        self.get(name.number).filter(is_it).or_else(moved)
    }
}

/// The agent's side: it prepares each program once, and gives equal meters one bucket.
#[derive(Default)]
pub(crate) struct Library {
    programs: Programs<Program, Prepared>,
    former: Arc<VecDeque<Arc<Prepared>>>,
    buckets: Buckets,
}

#[derive(Default)]
struct Buckets(HashMap<Meter, Weak<Policer>>);

impl Buckets {
    fn bucket(&mut self, meter: &Meter) -> Arc<Policer> {
        self.0.get(meter).and_then(Weak::upgrade).unwrap_or_else(|| {
            if self.0.len() == self.0.capacity() {
                self.0.retain(|_, policer| policer.strong_count() > 0);
            }
            let policer = Arc::new(Policer::new(meter));
            self.0.insert(*meter, Arc::downgrade(&policer));
            policer
        })
    }

    fn prepare(&mut self, program: &Program) -> Prepared {
        let policers = program.iter().filter_map(|operation| match operation {
            Operation::Meter(meter) => Some((meter.id, self.bucket(meter))),
            _ => None,
        });
        let logs = program.iter().any(|operation| matches!(operation, Operation::Log(_)));
        Prepared {
            program: program.clone(),
            fingerprint: BuildHasherDefault::<DefaultHasher>::new().hash_one(program),
            policers: policers.collect(),
            allowance: logs.then(Box::default),
        }
    }
}

impl Library {
    /// A program that needs no number, since no packet waits with it.
    pub fn prepare(&mut self, program: &Program) -> Prepared {
        self.buckets.prepare(program)
    }

    /// The number of a program, for one more rule.
    pub fn share(&mut self, program: &Program) -> u32 {
        self.programs.share(program, || self.buckets.prepare(program))
    }

    /// Undoes one [`Library::share`].
    pub fn release(&mut self, number: u32) {
        if let Some(program) = self.programs.release(number) {
            self.keep(program);
        }
    }

    fn keep(&mut self, program: Arc<Prepared>) {
        let former = Arc::make_mut(&mut self.former);
        if former.back().is_none_or(|last| !Arc::ptr_eq(last, &program)) {
            former.push_back(program);
            former.drain(..former.len().saturating_sub(FORMER));
        }
    }

    /// Keeps programs of the library that this one replaces.
    pub fn succeed(&mut self, old: &Self) {
        let all = old.former.iter().chain(old.programs.reader().iter().take(FORMER));
        all.for_each(|program| self.keep(program.clone()));
    }

    pub fn catalogue(&self) -> Catalogue {
        Catalogue { present: self.programs.reader().clone(), former: self.former.clone() }
    }
}
