use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// Click's INTERVAL and INCREASING.
        rest setting: Vec<Raw>,
    }
}

pub struct BalancedThreadSched;

impl Element for BalancedThreadSched {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "BalancedThreadSched",
            "Asks for tasks to be moved by their load; it has no effect.",
        )
        .manual("A task stays on its worker. Ports are spread over the workers by their queues.")
        .ports("0/0", "a/a")
    }

    fn new(Args { setting: _setting }: Args, setup: &mut Setup) -> Result<Self> {
        if setup.workers() > 1 {
            setup.warn(
                Diagnostic::warning("tasks are not moved between workers")
                    .help("place them with `StaticThreadSched`"),
            );
        }
        Ok(Self)
    }
}
