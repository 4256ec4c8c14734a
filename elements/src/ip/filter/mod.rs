//! `IPClassifier` and `IPFilter`, and the language of their patterns.
//!
//! A pattern's way from text to packets:
//!
//! 1. `tokens` splits it, `parser` reads its connectives and `term` its primitives, giving an
//!    `expression`: a formula over comparisons of header bytes.
//! 2. `program` lays formulas out as a chain of comparisons, which is fastest for a few.
//! 3. `boxes` recasts them as boxes for the rule classifier, over the fields that `slots` assigns.
//! 4. `matcher` picks between the two, and sends packets on their way.

mod boxes;
mod expression;
mod ip_classifier;
mod ip_filter;
mod matcher;
mod parser;
mod predicate;
mod program;
mod slots;
mod term;
#[cfg(test)]
mod tests;
mod tokens;

pub(super) use ip_classifier::IpClassifier;
pub(super) use ip_filter::IpFilter;
pub use predicate::Predicate;
