//! `detent top`.

use std::time::Duration;

use engine::Result;

use super::reach::{Reach, seconds};
use crate::output;
use crate::top::{Order, Rates, tables};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    reach: Reach,
    /// The seconds over which rates are measured.
    #[arg(short, long, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    interval: Duration,
    /// The order of the elements.
    #[arg(long, value_enum, default_value_t)]
    sort: Order,
    /// Print one measurement as text. That is the default when not in a terminal.
    #[arg(short = '1', long)]
    once: bool,
    /// Print one measurement as JSON.
    #[arg(long)]
    json: bool,
}

pub fn execute(args: &Args) -> Result<()> {
    let (mut client, _) = args.reach.connect()?;
    let first = client.status()?;
    #[cfg(feature = "terminal")]
    if !args.once && !args.json && crate::top::screen::is_at_hand() {
        let ending = super::reach::ending(None)?;
        return crate::top::screen::run(&mut client, first, (args.interval, args.sort), ending);
    }
    std::thread::sleep(args.interval);
    let mut rates = Rates::between(&first, &client.status()?);
    rates.sort(args.sort);
    if args.json { output::print_json(&rates) } else { output::print(tables::text(&rates)) }
}
