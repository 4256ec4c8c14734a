//! The graph language, the element API and the workers that run graphs.

pub mod lang;
pub mod value;
