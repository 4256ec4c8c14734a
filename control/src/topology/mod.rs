//! Topologies, and where in one to put the copies of a range.
//!
//! - `graph` is the [`Topology`], which [`Topology::read`] takes from a published file.
//! - `distances` holds all shortest paths, and `stretch` measures a placement on them.
//! - `placement` chooses one, at random or by `k_median`.
//! - `convert` writes a topology as a network file, and `routers` some routers' configurations.

mod convert;
mod distances;
mod graph;
mod k_median;
mod placement;
mod routers;
mod stretch;

pub use self::convert::{Conversion, Hosts};
pub use self::distances::Distances;
pub use self::graph::{Edge, MAX_NODES, Metric, Node, Topology};
pub(crate) use self::graph::{Result, simplify};
pub use self::placement::Method;
pub use self::routers::RouterNetwork;
pub use self::stretch::Stretch;
