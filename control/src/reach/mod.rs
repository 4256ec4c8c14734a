//! Who can reach what in a network, in the names of its file.
//!
//! - `ends` has the senders and receivers, and `selection` the rules that one port's packets meet.
//! - `search` finds the packets that arrive, as `blocks`, and `states` keeps the real ones.
//! - `wording` makes lines of [`Access`] from those, with the words of `services` and `names`.
//! - `difference` compares two networks packet by packet, and `gains` in those lines.

mod access;
mod blocks;
mod difference;
mod ends;
mod gains;
mod names;
mod search;
mod selection;
mod services;
mod states;
mod wording;

use rules::Match;
use text::Diagnostic;

pub use self::access::Access;
pub use self::difference::{HostChanges, NetworkDifference};
use self::ends::Ends;
use self::search::Search;
use self::wording::Wording;
use crate::Network;
pub use crate::network_file::Vocabulary;

/// A question about a network.
pub struct Question<'a> {
    /// The receivers: hosts, subnets, groups, ports, switches, addresses, prefixes or `any`, with commas between them.
    pub to: &'a str,
    /// The senders, likewise.
    pub from: &'a str,
    /// The most boxes for one sender.
    pub limit: usize,
}

impl Question<'_> {
    /// What the senders can get to the receivers with whole packets, from their own addresses, that are no replies.
    pub fn answer(
        &self,
        network: &Network,
        vocabulary: &Vocabulary,
    ) -> Result<Vec<Access>, Diagnostic> {
        let ends = Ends::of(network, vocabulary);
        let (receivers, senders) = (ends.select(self.to)?, ends.select(self.from)?);
        let search = Search::new(network, &receivers, &Match::any(), self.limit);
        let mut wording = Wording::new(&ends, &receivers);
        for sender in &senders {
            let arrivals = search.from(sender).map_err(|error| {
                let why = error.to_string().replace("the difference", "the answer");
                Diagnostic::new(format!("for `{}`, {why}", sender.name))
                    .help("ask about fewer receivers, or raise `--limit`")
            })?;
            wording.add(sender, &arrivals);
        }
        Ok(wording.finish())
    }
}
