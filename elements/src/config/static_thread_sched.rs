use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::Raw;
use text::Span;

arguments! {
    pub struct Args {
        /// `ELEMENT WORKER`: an element or a compound, and a worker counted from 0, or FastClick's `NODE/WORKER`.
        rest binding: Vec<Raw>,
    }
}

pub struct StaticThreadSched;

fn bind(binding: &str, at: &Span, setup: &mut Setup) -> Result<()> {
    let (name, place) = shift_word(binding);
    let (node, worker) = place.split_once('/').unwrap_or(("0", place));
    if setup.scope().parse::<u16>(node)? != 0 {
        let warning = Diagnostic::warning(format!("the NUMA node in `{place}` is ignored"));
        setup.warn(
            warning.at(at.clone()).help("workers count through the lcores that DPDK is given"),
        );
    }
    let (wished, workers) = (usize::from(setup.scope().parse::<u16>(worker)?), setup.workers());
    // Only worker 0 can read the replicas of all.
    let element =
        setup.plan().find(name, setup.scope().prefix).map(|it| &setup.plan().vertices[it]);
    if element.is_ok_and(|it| {
        it.class.family == "config" && it.inputs.is_empty() && it.outputs.is_empty()
    }) {
        return setup.place(name, 0, at.clone());
    }
    let worker = wished % workers;
    if worker != wished {
        let warning = Diagnostic::warning(format!(
            "there is no worker {wished}, so `{name}` runs on worker {worker}"
        ));
        setup.warn(warning.at(at.clone()).help(format!("run with `-j {}`", wished + 1)));
    }
    setup.place(name, worker, at.clone())
}

impl Element for StaticThreadSched {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("StaticThreadSched", "Chooses the worker that runs an element's task.")
            .manual(
                "Whatever the task pushes to or pulls from runs on that worker too. Of two \
                 bindings for one element, the later holds. Past the last worker, the count goes on from 0, \
                 with a warning. A `Script` without ports stays on worker 0, from which it can read every element.",
            )
            .ports("0/0", "a/a")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, Raw(binding)) in args.binding.iter().enumerate() {
            let at = setup.at_nth("BINDING", nth);
            bind(binding, &at, setup).map_err(|error| error.at(at))?;
        }
        Ok(Self)
    }
}
