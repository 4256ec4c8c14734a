//! How many ports a class has, and whether they push or pull.

use std::fmt;

/// Who moves a packet across a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// The sender.
    Push,
    /// The receiver.
    Pull,
    /// Whichever the neighbours need.
    Agnostic,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Push => "push",
            Self::Pull => "pull",
            Self::Agnostic => "agnostic",
        })
    }
}

/// The ports of a class.
#[derive(Debug, Clone)]
pub struct Ports {
    counts: [&'static str; 2],
    modes: [&'static str; 2],
    pub(crate) independent: bool,
    pub(crate) prefers_one_mode: bool,
}

impl Ports {
    /// Both texts are `inputs/outputs`. A count is `1`, a range such as `1-2`, `1-` or `-`, or `=`
    /// for as many outputs as inputs. Modes have a letter for each port, the last of which repeats:
    /// `h` for push, `l` for pull and `a` for agnostic.
    ///
    /// # Panics
    /// If a text is not of that form.
    pub fn new(counts: &'static str, modes: &'static str) -> Self {
        let sides =
            |text: &'static str| <[&str; 2]>::from(text.split_once('/').unwrap_or((text, text)));
        let ports = Self {
            counts: sides(counts),
            modes: sides(modes),
            independent: false,
            prefers_one_mode: false,
        };
        let is_modes =
            |side: &&str| !side.is_empty() && side.chars().all(|letter| "hla".contains(letter));
        assert!(ports.modes.iter().all(is_modes), "bad port modes {modes}");
        let _ = (ports.input_range(), ports.output_range(0));
        ports
    }

    /// The least and the most inputs.
    pub fn input_range(&self) -> (usize, usize) {
        range(self.counts[0])
    }

    /// The least and the most outputs, for an element with `inputs` inputs.
    pub fn output_range(&self, inputs: usize) -> (usize, usize) {
        if self.counts[1] == "=" { (inputs, inputs) } else { range(self.counts[1]) }
    }

    /// The declared mode of an input.
    pub fn input_mode(&self, port: usize) -> Mode {
        mode(self.modes[0], port)
    }

    /// The declared mode of an output.
    pub fn output_mode(&self, port: usize) -> Mode {
        mode(self.modes[1], port)
    }
}

fn range(text: &str) -> (usize, usize) {
    let (least, most) = text.split_once('-').unwrap_or((text, text));
    let number = |text: &str, default: usize| {
        if text.is_empty() { default } else { text.parse().expect("a port count") }
    };
    (number(least, 0), number(most, usize::MAX))
}

fn mode(letters: &str, port: usize) -> Mode {
    match letters.as_bytes()[port.min(letters.len() - 1)] {
        b'h' => Mode::Push,
        b'l' => Mode::Pull,
        _ => Mode::Agnostic,
    }
}

/// Such as "1 or 2 outputs".
pub(crate) fn in_words((least, most): (usize, usize), noun: &str) -> String {
    match (least, most) {
        (0, 0) => format!("no {noun}s"),
        (1, 1) => format!("1 {noun}"),
        (0, usize::MAX) => format!("any number of {noun}s"),
        (_, usize::MAX) => format!("{least} or more {noun}s"),
        _ if least == most => format!("{least} {noun}s"),
        _ if least + 1 == most => format!("{least} or {most} {noun}s"),
        _ => format!("{least} to {most} {noun}s"),
    }
}

impl fmt::Display for Ports {
    /// Such as "1 input (agnostic), 1 or 2 outputs (agnostic, then push)".
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (side, noun) in ["input", "output"].into_iter().enumerate() {
            f.write_str(if side == 0 { "" } else { ", " })?;
            match self.counts[side] {
                "=" => f.write_str("as many outputs")?,
                counts => f.write_str(&in_words(range(counts), noun))?,
            }
            if self.counts[side] != "0" {
                let letters = self.modes[side];
                let modes: Vec<String> =
                    (0..letters.len()).map(|port| mode(letters, port).to_string()).collect();
                write!(f, " ({})", modes.join(", then "))?;
            }
        }
        Ok(())
    }
}
