//! `detent top`.

use std::io::IsTerminal;
use std::time::Duration;

use engine::Result;

use super::reach::{Reach, ending, seconds};
use crate::output;
use crate::top::{Order, Rates, screen, tables};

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
    if !args.once && !args.json && std::io::stdout().is_terminal() && std::io::stdin().is_terminal()
    {
        return screen::run(&mut client, first, (args.interval, args.sort), ending(None)?);
    }
    std::thread::sleep(args.interval);
    let mut rates = Rates::between(&first, &client.status()?);
    rates.sort(args.sort);
    if args.json { output::print_json(&rates) } else { output::print(tables::text(&rates)) }
}
