//! What the header checkers share: counting bad packets, and telling the user about them.

use std::fmt::Write;

use engine::prelude::*;

/// The bad packets that one instance has seen.
#[derive(Clone)]
pub struct Failures {
    counts: Vec<(Reason, u64)>,
    verbose: bool,
    unreported: Vec<Reason>,
}

/// An element that keeps [`Failures`].
pub trait Checker: Element + Sized {
    fn failures(&self) -> &Failures;

    /// Adds the ports and handlers of a checker to `class`.
    fn checker(class: Declaration<Self>) -> Declaration<Self> {
        class
            .ports("1/1-2", "a/ah")
            .sum("drops", "Packets that failed.", |this| this.failures().total())
            .gathered(
                "drop_details",
                "A line for each reason, with its count.",
                |this| this.failures().counts.clone(),
                |replicas| {
                    let mut text = String::new();
                    for (row, (reason, _)) in replicas[0].iter().enumerate() {
                        let count: u64 = replicas.iter().map(|counts| counts[row].1).sum();
                        let _ = writeln!(text, "{count}\t{}", reason.0);
                    }
                    text
                },
            )
    }
}

impl Failures {
    pub fn new(reasons: &[Reason], verbose: bool) -> Self {
        let counts = reasons.iter().map(|&reason| (reason, 0)).collect();
        Self { counts, verbose, unreported: Vec::new() }
    }

    fn total(&self) -> u64 {
        self.counts.iter().map(|(_, count)| count).sum()
    }

    /// Counts one failure, and gives the reason back.
    #[cold]
    pub fn note(&mut self, reason: Reason) -> Reason {
        if self.verbose || self.total() == 0 {
            self.unreported.push(reason);
        }
        if let Some((_, count)) = self.counts.iter_mut().find(|(known, _)| *known == reason) {
            *count += 1;
        }
        reason
    }

    /// Prints the first failure, or with VERBOSE each, after the words that `subject` gives.
    #[inline(always)]
    pub fn report(&mut self, cx: &Context, subject: fn(&str) -> String) {
        if !self.unreported.is_empty() {
            for Reason(why) in self.unreported.drain(..) {
                cx.console().complain(
                    cx.name(),
                    format_args!("{} header check failed: {why}", subject(cx.name())),
                );
            }
        }
    }
}
