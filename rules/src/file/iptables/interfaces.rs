//! What `-i` and `-o` test. A file names the interfaces of some other machine, so the user says
//! which packets use each.

use text::Diagnostic;

use super::Result;
use crate::Match;
use crate::file::parse_match;

/// The most interfaces in one direction.
const MAX_INTERFACES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    In,
    Out,
}

#[derive(Debug)]
pub struct InterfaceTest {
    pub direction: Direction,
    /// A name, or the start of names and a `+`.
    pub pattern: String,
    pub is_negated: bool,
}

impl InterfaceTest {
    pub fn names(&self, interface: &str) -> bool {
        match self.pattern.strip_suffix('+') {
            Some(start) => interface.starts_with(start),
            None => interface == self.pattern,
        }
    }

    /// The result for packets of which it is known only that they cross a network.
    pub fn on_any_link(&self) -> Result<bool> {
        let (option, key) = match self.direction {
            Direction::In => ("-i", "in"),
            Direction::Out => ("-o", "out"),
        };
        match self.pattern.as_str() {
            "lo" => Ok(self.is_negated),
            "+" => Ok(!self.is_negated),
            name => Err(Diagnostic::new(format!(
                "nothing says which packets `{option} {name}` means"
            ))
            .help(format!(
                "name their interface with `--{key}-interface NAME`, or several as `NAME=MATCH`"
            ))
            .help(format!("in a network file, that is `{key}_interfaces = [\"NAME\"]`"))),
        }
    }
}

/// Which packets enter and leave by each interface that an iptables file names.
#[derive(Clone, Debug, Default)]
pub struct Interfaces([Vec<(String, Match)>; 2]);

impl Interfaces {
    /// Takes `NAME=MATCH`: of the packets that no earlier call has named, these enter by that
    /// interface. A bare `NAME` takes them all. The error has no location.
    pub fn add_incoming(&mut self, text: &str) -> Result<()> {
        self.add(Direction::In, text)
    }

    /// As [`Interfaces::add_incoming`], for the interface by which they leave.
    pub fn add_outgoing(&mut self, text: &str) -> Result<()> {
        self.add(Direction::Out, text)
    }

    fn add(&mut self, direction: Direction, text: &str) -> Result<()> {
        let shape =
            "write `eth0` for all packets, or as in `eth0=in_port=1` and `eth1=nw_dst=10.0.0.0/8`";
        let (name, packets) = text.split_once('=').unwrap_or((text, "any"));
        let (name, known) = (name.trim(), &mut self.0[direction as usize]);
        if name.is_empty() || name.contains([' ', ',']) || packets.trim().is_empty() {
            return Err(
                Diagnostic::new(format!("`{text}` is not `NAME` or `NAME=MATCH`")).help(shape)
            );
        }
        if let Some((all, _)) = known.last().filter(|(_, packets)| packets.is_any()) {
            return Err(Diagnostic::new(format!("`{all}` has all packets, so `{name}` has none"))
                .help(shape));
        }
        if known.len() == MAX_INTERFACES {
            let message = format!("there are more than the limit of {MAX_INTERFACES} interfaces");
            return Err(Diagnostic::new(message).help("use ranges of ports or addresses"));
        }
        known.push((name.into(), parse_match(packets).map_err(|error| error.help(shape))?));
        Ok(())
    }

    pub(super) fn of(&self, direction: Direction) -> &[(String, Match)] {
        &self.0[direction as usize]
    }

    /// The names that should be in the file: all but one that only stands for the rest.
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        let placed = self.0.iter().flat_map(|known| known.iter().enumerate());
        let meant = placed.filter(|(at, (_, packets))| *at == 0 || !packets.is_any());
        meant.map(|(_, (name, _))| name.as_str())
    }
}
