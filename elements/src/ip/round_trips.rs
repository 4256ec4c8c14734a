//! What a pinger knows of its requests and their replies.

use std::fmt::Write;
use std::time::Duration;

use engine::Time;

/// Times are kept in whole microseconds.
#[derive(Default)]
pub struct RoundTrips {
    /// By sequence number: when the request left, and whether it has been answered.
    requests: Vec<Option<(Time, bool)>>,
    answered: u64,
    duplicates: u64,
    pub shortest: u64,
    pub longest: u64,
    sum: u128,
    sum_of_squares: u128,
}

/// Microseconds as milliseconds, with three decimals.
pub fn milliseconds(micros: u64) -> String {
    format!("{}.{:03}", micros / 1000, micros % 1000)
}

impl RoundTrips {
    pub fn sent(&mut self, sequence: u16, now: Time) {
        let index = usize::from(sequence);
        self.requests.resize(self.requests.len().max(index + 1), None);
        self.requests[index] = Some((now, false));
    }

    /// Records a reply. Returns its round trip and whether it is a duplicate, if it was asked for.
    pub fn received(&mut self, sequence: u16, now: Time) -> Option<(u64, bool)> {
        let (sent, was_answered) = self.requests.get_mut(usize::from(sequence))?.as_mut()?;
        let (trip, is_duplicate): (Duration, _) =
            (now - *sent, std::mem::replace(was_answered, true));
        let micros = trip.as_micros() as u64;
        self.shortest = if self.answered == 0 { micros } else { self.shortest.min(micros) };
        self.longest = self.longest.max(micros);
        self.sum += u128::from(micros);
        self.sum_of_squares = self.sum_of_squares.saturating_add(u128::from(micros).pow(2));
        *(if is_duplicate { &mut self.duplicates } else { &mut self.answered }) += 1;
        Some((micros, is_duplicate))
    }

    fn per_reply(&self, total: u128) -> u128 {
        total / u128::from(self.answered + self.duplicates).max(1)
    }

    pub fn mean(&self) -> u64 {
        self.per_reply(self.sum) as u64
    }

    /// The lines with which ping(1) ends.
    pub fn summary(&self, sent: u64) -> String {
        let mut text = format!("{sent} packets transmitted, {} received", self.answered);
        if self.duplicates > 0 {
            let _ = write!(text, ", +{} duplicates", self.duplicates);
        }
        if let Some(loss) = (sent.saturating_sub(self.answered) * 100).checked_div(sent) {
            let _ = write!(text, ", {loss}% packet loss");
        }
        if self.answered > 0 {
            let variance =
                self.per_reply(self.sum_of_squares).saturating_sub(u128::from(self.mean()).pow(2));
            let times = [self.shortest, self.mean(), self.longest, variance.isqrt() as u64];
            let _ = write!(text, "\nrtt min/avg/max/mdev = {}", times.map(milliseconds).join("/"));
        }
        text + "\n"
    }
}
