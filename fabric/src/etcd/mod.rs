//! What controllers keep in etcd. The consensus is etcd's.
//!
//! `client` speaks to its JSON gateway, `election` finds a leader, and `archive` holds `chunked` values of any
//! size that only the leader can write. A `mirror` reads them. Every key starts with the network's prefix:
//!
//! | Key | Holds |
//! |---|---|
//! | `leader` | Who leads, under its lease. The revision that made the key is the leader's term. |
//! | `candidates/LEASE` | A controller that has stood by, under its lease |
//! | `era` | A random number, which tells this etcd's revisions from those of another |
//! | `manifest` | The digests of each value's chunks |
//! | `chunks/DIGEST` | A chunk |
//! | `writes` | Nothing. Each write changes its revision, so that one which was given up cannot land later. |

mod archive;
mod chunked;
mod client;
mod election;
mod mirror;

pub(crate) use self::archive::Archive;
pub(crate) use self::chunked::Chunked;
pub(crate) use self::client::Etcd;
pub use self::election::Term;
pub(crate) use self::election::{Election, Identity, Standing};
pub(crate) use self::mirror::{Mirror, Values};
