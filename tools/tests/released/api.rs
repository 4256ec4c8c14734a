//! Every public path of every crate still resolves, if only as a deprecated alias. What
//! `detent_router` exports can also be called with the same types. Compiling this is the test.

#![allow(deprecated, unused, clippy::all, reason = "generated code that is never run")]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// A path for any type, from which its variants can be named.
type Same<T> = T;

fn any<T>() -> T {
    unreachable!()
}

macro_rules! paths {
    ($($module:ident)::+: $($name:ident),+) => {
        const _: () = { use $($module)::+::{$($name as _),+}; };
    };
}

/// Compiles statements, in which these types stand for any of their kinds.
macro_rules! check {
    ($($body:tt)*) => {
        const _: () = {
            fn check<Sample, Note, AnyPeers, AnyOutbox, AnySwitches, AnyTable, AnyDatapath>()
            where
                Sample: engine::Element,
                Note: engine::Scratch,
                AnyPeers: control::openflow::Peers,
                AnyOutbox: control::reactive::Outbox,
                AnySwitches: control::update::Switches,
                AnyTable: control::CacheTable,
                AnyDatapath: control::openflow::Datapath,
            {
                $($body)*
            }
        };
    };
}

macro_rules! functions {
    ($($module:ident)::+: $name:ident $([$($with:tt)+])? ($($input:ty),*) $(-> $output:ty)?) => {
        check! { let _ $(: $output)? = $($module)::+::$name $(::<$($with)+>)? ($(any::<$input>()),*); }
    };
}

macro_rules! fields {
    ($own:ty: $($name:tt),+) => { check! { let own: $own = any(); $(let _ = own.$name;)+ } };
}

macro_rules! variants {
    ($own:ty: $($name:ident),+) => {
        check! { $(matches!(any::<$own>(), Same::<$own>::$name { .. });)+ }
    };
}

macro_rules! items {
    ($own:ty: $($name:ident),+) => { check! { $(let _ = <$own>::$name;)+ } };
}

macro_rules! trait_items {
    ($own:path: $($name:ident),+) => {
        check! { fn of<T: $own>() { $(let _ = <T as $own>::$name;)+ } }
    };
}

macro_rules! methods {
    ($own:ty: $($name:ident $([$($with:tt)+])? ($($input:ty),*) $(-> $output:ty)?),+) => {
        check! { $(let _ $(: $output)? = <$own>::$name $(::<$($with)+>)? ($(any::<$input>()),*);)+ }
    };
}

include!("../../../compat/api/control.rs");
include!("../../../compat/api/detent_router.rs");
include!("../../../compat/api/dpdk.rs");
include!("../../../compat/api/elements.rs");
include!("../../../compat/api/engine.rs");
include!("../../../compat/api/fabric.rs");
include!("../../../compat/api/perf.rs");
include!("../../../compat/api/rules.rs");
include!("../../../compat/api/text.rs");
include!("../../../compat/api/wire.rs");
