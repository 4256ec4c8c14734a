use engine::prelude::*;
use engine::value::{FromArg, Scope};

/// The stride of an input with one ticket.
const LONGEST_STRIDE: u32 = 1 << 16;
const MAX_TICKETS: u32 = 1 << 15;

#[derive(Clone, Copy)]
pub struct Tickets(u32);

impl FromArg for Tickets {
    const TYPE: &'static str = "unsigned integer";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match scope.parse(text)? {
            count @ ..=MAX_TICKETS => Ok(Self(count)),
            _ => Err(Diagnostic::new(format!("{text} tickets are too many"))
                .help(format!("write at most {MAX_TICKETS}"))),
        }
    }
}

arguments! {
    pub struct Args {
        /// Each input's share, up to 32768. An input with 0 is never pulled.
        rest tickets: Vec<Tickets>,
    }
}

#[derive(Clone)]
pub struct StrideSched {
    tickets: Vec<Tickets>,
    /// The virtual time of its next turn, for each input that has tickets; the soonest first.
    turns: Vec<(u64, usize)>,
}

impl StrideSched {
    /// Gives `input` a turn one stride after `time`, ahead of others at the same time.
    fn schedule(&mut self, input: usize, time: u64, from: usize) {
        if let Some(stride) = LONGEST_STRIDE.checked_div(self.tickets[input].0) {
            let time = time + u64::from(stride);
            let position = from + self.turns[from..].partition_point(|turn| turn.0 < time);
            self.turns.insert(position, (time, input));
        }
    }

    fn tickets_of(&self, input: usize) -> Result<String> {
        let tickets =
            self.tickets.get(input).ok_or_else(|| format!("there is no input {input}"))?;
        Ok(tickets.0.to_string())
    }

    fn set_tickets(&mut self, input: usize, tickets: Tickets) -> Result<()> {
        self.tickets_of(input)?;
        let now = self.turns.first().map_or(0, |turn| turn.0);
        self.turns.retain(|turn| turn.1 != input);
        self.tickets[input] = tickets;
        self.schedule(input, now, 0);
        Ok(())
    }
}

impl Element for StrideSched {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        macro_rules! with_ticket_handlers {
            ($declaration:expr; $($input:literal)*) => {
                $declaration $(
                    .query(concat!("tickets", $input), concat!("The tickets of input ", $input, "."), |this, _, _| this.tickets_of($input))
                    .write(concat!("tickets", $input), "", |this, tickets, _| this.set_tickets($input, tickets))
                )*
            };
        }
        let declaration = Declaration::<Self>::new("StrideSched", "Pulls from its inputs in proportion to their tickets.")
            .read_only()
            .manual("An input that has no packet loses its turn. Only the first eight inputs have handlers.")
            .ports("1-/1", "l/l");
        with_ticket_handlers!(declaration; 0 1 2 3 4 5 6 7)
    }

    fn new(Args { tickets }: Args, setup: &mut Setup) -> Result<Self> {
        let (given, inputs) = (tickets.len(), setup.inputs());
        if given != inputs {
            return Err(Diagnostic::new(format!(
                "the number of ticket counts is {given}, and of inputs {inputs}"
            ))
            .help("give one count for each input"));
        }
        let mut scheduler = Self { tickets, turns: Vec::with_capacity(inputs) };
        (0..inputs).rev().for_each(|input| scheduler.schedule(input, 0, 0));
        Ok(scheduler)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        while batch.len() < most {
            let served = self.turns.iter().position(|turn| cx.pull(turn.1, 1, batch) > 0);
            // Idle polls move nobody's turn, or they would decide who comes first after a pause.
            let Some(served) = served else { return };
            for position in (0..=served).rev() {
                let (time, input) = self.turns.remove(position);
                self.schedule(input, time, position);
            }
        }
    }
}
