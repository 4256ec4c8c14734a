//! What controllers keep in etcd. The consensus is etcd's.
//!
//! `client` speaks to its JSON gateway, `election` finds a leader, and `archive` holds values of any
//! size that only the leader can write. Every key starts with the network's prefix:
//!
//! | Key | Holds |
//! |---|---|
//! | `leader` | Who leads, under its lease. The revision that made the key is the leader's term. |
//! | `era` | A random number, which tells this etcd's revisions from those of another |
//! | `manifest` | The digests of each value's chunks |
//! | `chunks/DIGEST` | A chunk |
//! | `writes` | Nothing. Each write changes its revision, so that one which was given up cannot land later. |

mod archive;
mod client;
mod election;

pub(crate) use self::archive::{Archive, Chunked};
pub(crate) use self::client::Etcd;
pub use self::election::Term;
pub(crate) use self::election::{Election, Leader, Standing};
