//! The queues whose length an element acts on.

use engine::lang::words::words;
use engine::prelude::*;
use engine::value::Raw;
use engine::{Direction, Peer};

use super::fifo;

#[derive(Clone)]
pub struct Watched(Vec<Peer>);

impl Watched {
    /// Those that the argument QUEUES names, or else the nearest in one direction.
    pub fn find(names: Option<Raw>, direction: Direction, setup: &mut Setup) -> Result<Self> {
        let Some(Raw(names)) = names else {
            return Ok(Self(setup.nearest(direction, |class| fifo::NAMES.contains(&class.name))));
        };
        let named = |name| match setup.any_peer(name)? {
            (peer, class) if fifo::NAMES.contains(&class) => Ok(peer),
            (_, class) => {
                Err(setup.at("QUEUES").error(format!("`{name}` is a {class}, not a queue")))
            }
        };
        words(&names).map(named).collect::<Result<_>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The packets in them all.
    pub fn length(&self, cx: &mut Context) -> usize {
        self.0.iter().filter_map(|&peer| cx.with_any(peer, |queue, _| fifo::length(queue))?).sum()
    }

    /// One a line.
    pub fn names(&self, cx: &mut Context) -> String {
        let line = |&peer: &Peer| cx.with_any(peer, |_, cx| format!("{}\n", cx.name()));
        self.0.iter().filter_map(line).collect()
    }
}
