//! State that belongs to a router rather than to one of its elements.

use std::any::{Any, TypeId};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use rustc_hash::FxHashMap;

type Entries = FxHashMap<(TypeId, String), Weak<dyn Any + Send + Sync>>;

/// A router's services, by type and name. See [`Context::services`](crate::Context::services).
///
/// A service lasts while any element or thread holds it. A new element starts before the one that
/// it replaces has gone, so it finds the service there, whatever it is called and however it is
/// configured. The start may still come to nothing: change the service only in
/// [`inherit`](crate::Element::inherit), or when the first timer fires.
#[derive(Default)]
pub struct Services(Mutex<Entries>);

impl Services {
    /// The service of this type and name.
    pub fn get<S: Any + Send + Sync>(&self, name: &str) -> Option<Arc<S>> {
        let entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        entries.get(&(TypeId::of::<S>(), name.to_owned()))?.upgrade()?.downcast().ok()
    }

    /// Makes a service known by this name, in place of any other of its type.
    pub fn offer<S: Any + Send + Sync>(&self, name: &str, service: &Arc<S>) {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        entries.retain(|_, service| service.strong_count() > 0);
        entries.insert((TypeId::of::<S>(), name.to_owned()), Arc::downgrade(service) as _);
    }

    /// The service of this type and name, which `make` supplies if there is none.
    pub fn obtain<S: Any + Send + Sync>(&self, name: &str, make: impl FnOnce() -> S) -> Arc<S> {
        self.get(name).unwrap_or_else(|| {
            let service = Arc::new(make());
            self.offer(name, &service);
            service
        })
    }
}
