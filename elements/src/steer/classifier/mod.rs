mod pattern;
mod sieve;
mod tree;

use std::sync::Arc;

use engine::prelude::*;
use engine::value::Raw;

use self::pattern::Pattern;
use self::tree::Tree;

const UNMATCHED: Reason = Reason("no pattern matches");

arguments! {
    pub struct Args {
        /// One pattern for each output.
        rest patterns: Vec<Raw>,
    }
}

#[derive(Clone)]
pub struct Classifier {
    tree: Arc<Tree>,
    /// For traces.
    patterns: Arc<[String]>,
}

impl Element for Classifier {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Classifier", "Sends each packet to the output of the first pattern that its bytes match.")
            .read_only()
            .manual("A pattern is `-`, which matches anything, or clauses that must all hold. A clause is `OFFSET/VALUE` or `OFFSET/VALUE%MASK`, with a decimal offset and hexadecimal bytes in which `?` stands for any digit. It fails if the packet is too short, and `!` in front inverts it. So `Classifier(12/0806 20/0001, 12/0800, -)` separates ARP requests, IPv4 and the rest. A packet that matches no pattern is dropped.\n\nPatterns that test the same fields are looked up together, however many they are. There is no `program` handler.")
            .ports("1/-", "h/h")
            .drops(&[UNMATCHED])
            .all_deliberate()
    }

    fn new(_: Args, setup: &mut Setup) -> Result<Self> {
        // As written, because an empty pattern has an output too.
        let written = setup.element().arguments.clone();
        let patterns = written
            .iter()
            .map(|each| Pattern::parse(&each.text).map_err(|error| error.at(each.span.clone())))
            .collect::<Result<Vec<_>>>()?;
        setup.expect_outputs(patterns.len())?;
        let tree = Tree::new(patterns);
        for output in tree.unreachable() {
            let warning = written[output].span.error(format!("output {output} matches no packets"));
            setup.warn(
                warning.help(
                    "an earlier pattern covers this one, or its clauses contradict each other",
                ),
            );
        }
        Ok(Self { tree: Arc::new(tree), patterns: written.into_iter().map(|it| it.text).collect() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        if let Some(output) = self.tree.classify(packet.data()) {
            let patterns = self.patterns.clone();
            cx.remark(packet, move || format!("pattern {output}: {}", patterns[output]).into());
        }
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let tree = &*self.tree;
        match tree.classify_alike(batch.iter().map(Packet::data)) {
            Some(0) => {}
            Some(output) => cx.send_all(output, batch),
            None => cx.route(batch, |packet, _| {
                tree.classify(packet.data()).map_or(Next::Drop(UNMATCHED), Next::Output)
            }),
        }
    }
}
