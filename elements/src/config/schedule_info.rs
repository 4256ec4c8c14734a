use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// `ELEMENT SHARE`: an element or a compound, and a number above 0.
        rest share: Vec<Raw>,
    }
}

pub struct ScheduleInfo;

fn apply(argument: &str, setup: &mut Setup) -> Result<()> {
    let (name, share) = shift_word(argument);
    let share: f64 = setup.scope().parse(share)?;
    if !(share > 0.0 && share <= 1e6) {
        return Err(Diagnostic::new("a share is above 0 and at most a million")
            .help("write `ELEMENT 2` for twice the usual number of turns"));
    }
    // Click ignores a name that it does not know.
    if let Err(unknown) = setup.scale_share(name, share) {
        setup.warn(unknown);
    }
    Ok(())
}

impl Element for ScheduleInfo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("ScheduleInfo", "Sets how often the tasks of one worker get a turn.")
            .manual(
                "Busy tasks get turns in proportion to their shares, which are 1 by default. All \
                 the shares given for an element and for the compounds around it are multiplied.",
            )
            .ports("0/0", "a/a")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, Raw(argument)) in args.share.iter().enumerate() {
            apply(argument, setup).map_err(|error| error.at(setup.at_nth("SHARE", nth)))?;
        }
        Ok(Self)
    }
}
