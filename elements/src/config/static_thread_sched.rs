use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// `ELEMENT WORKER`: an element or a compound, and a worker counted from 0.
        rest binding: Vec<Raw>,
    }
}

pub struct StaticThreadSched;

impl Element for StaticThreadSched {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("StaticThreadSched", "Chooses the worker that runs an element's task.")
            .manual(
                "Whatever the task pushes to or pulls from runs on that worker too. Of two \
                 bindings for one element, the later holds. A worker that the router lacks is an \
                 error.",
            )
            .ports("0/0", "a/a")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, Raw(binding)) in args.binding.iter().enumerate() {
            let (at, (name, worker)) = (setup.at_nth("BINDING", nth), shift_word(binding));
            let worker = setup.scope().parse::<u16>(worker);
            worker
                .and_then(|worker| setup.place(name, worker.into(), at.clone()))
                .map_err(|error| error.at(at))?;
        }
        Ok(Self)
    }
}
