use engine::prelude::*;

/// The stride of an input with one ticket.
const LONGEST_STRIDE: u32 = 1 << 16;
const MAX_TICKETS: u32 = 1 << 15;
const NO_TICKETS: Reason = Reason("no output has tickets");

arguments! {
    pub struct Args {
        /// Each port's share; more than 32768 counts as that. A port with 0 is never used.
        rest tickets: Vec<u32>,
    }
}

#[derive(Clone)]
pub struct Stride<const SWITCH: bool> {
    tickets: Vec<u32>,
    /// The virtual time of its next turn, for each input that has tickets; the soonest first.
    turns: Vec<(u64, usize)>,
}

impl<const SWITCH: bool> Stride<SWITCH> {
    /// Gives `input` a turn one stride after `time`, ahead of others at the same time.
    fn schedule(&mut self, input: usize, time: u64, from: usize) {
        if let Some(stride) = LONGEST_STRIDE.checked_div(self.tickets[input]) {
            let time = time + u64::from(stride);
            let position = from + self.turns[from..].partition_point(|turn| turn.0 < time);
            self.turns.insert(position, (time, input));
        }
    }

    fn tickets_of(&self, input: usize) -> Result<String> {
        let tickets = self.tickets.get(input).ok_or_else(|| format!("there is no port {input}"))?;
        Ok(tickets.to_string())
    }

    fn set_tickets(&mut self, input: usize, tickets: u32) -> Result<()> {
        self.tickets_of(input)?;
        let now = self.turns.first().map_or(0, |turn| turn.0);
        self.turns.retain(|turn| turn.1 != input);
        self.tickets[input] = tickets.min(MAX_TICKETS);
        self.schedule(input, now, 0);
        Ok(())
    }
}

impl<const SWITCH: bool> Element for Stride<SWITCH> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        macro_rules! with_ticket_handlers {
            ($declaration:expr; $($input:literal)*) => {
                $declaration $(
                    .query(concat!("tickets", $input), concat!("The tickets of port ", $input, "."), |this, _, _| this.tickets_of($input))
                    .write(concat!("tickets", $input), "", |this, tickets, _| this.set_tickets($input, tickets))
                )*
            };
        }
        let declaration = if SWITCH {
            Declaration::<Self>::new(
                "StrideSwitch",
                "Sends packets to its outputs in proportion to their tickets.",
            )
            .manual("Each worker keeps its own turn. Only the first eight outputs have handlers.")
            .ports("1/1-", "h/h")
            .drops(&[NO_TICKETS])
            .all_deliberate()
        } else {
            Declaration::<Self>::new("StrideSched", "Pulls from its inputs in proportion to their tickets.")
                .manual("An input that has no packet loses its turn. Only the first eight inputs have handlers.")
                .ports("1-/1", "l/l")
        };
        with_ticket_handlers!(declaration.read_only(); 0 1 2 3 4 5 6 7)
    }

    fn new(Args { mut tickets }: Args, setup: &mut Setup) -> Result<Self> {
        let (noun, ports) =
            if SWITCH { ("output", setup.outputs()) } else { ("input", setup.inputs()) };
        if tickets.len() != ports {
            return Err(Diagnostic::new(format!(
                "the number of ticket counts is {}, and of {noun}s {ports}",
                tickets.len()
            ))
            .help(format!("give one count for each {noun}")));
        }
        for (port, count) in
            tickets.iter_mut().enumerate().filter(|(_, count)| **count > MAX_TICKETS)
        {
            let at = setup.at_nth("TICKETS", port);
            setup.warn(
                at.error(format!("{noun} {port} gets {MAX_TICKETS} tickets, which is the most")),
            );
            *count = MAX_TICKETS;
        }
        let mut scheduler = Self { tickets, turns: Vec::with_capacity(ports) };
        (0..ports).rev().for_each(|port| scheduler.schedule(port, 0, 0));
        Ok(scheduler)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.turns.is_empty() {
            return cx.drop_all(batch, NO_TICKETS);
        }
        for packet in batch.drain(..) {
            let (time, output) = self.turns.remove(0);
            self.schedule(output, time, 0);
            cx.send(output, packet);
        }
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
