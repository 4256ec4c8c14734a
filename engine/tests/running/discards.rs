//! Packets that an element lets go of are counted, for that element.

use std::time::Duration;

use detent_engine::prelude::*;
use detent_engine::testing::Rig;

/// Keeps packets that start with an odd byte, and moves each to another buffer.
#[derive(Clone)]
struct Careless;

impl Element for Careless {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Careless", "").ports("1/1", "a/a")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.retain(|packet| packet.data()[0] % 2 == 1);
        for packet in batch {
            let half = packet.data()[0] / 2;
            packet.prepend(1000).unwrap()[0] = half;
        }
    }
}

#[test]
fn each_element_is_charged_with_its_own() {
    let mut registry = crate::parts::registry();
    registry.add::<Careless>();
    let mut rig =
        Rig::new(&registry, "in :: Feed -> a :: Careless -> b :: Careless -> out :: Collect");
    rig.feed("in", (0..40).map(|byte| [byte]));
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take("out").len(), 10);
    let drops = Vec::from_iter(rig.router().accounts().drops);
    let row = |name: &str, count| ((name.to_owned(), Reason::DISCARDED.0), count);
    assert_eq!(drops, [row("a", 20), row("b", 10)]);
}
