//! The rest of a configuration, from which entries take the names of addresses and interfaces.

use text::Diagnostic;

use super::{Block, Reader};
use crate::file::cisco::lines::Line;
use crate::file::cisco::strays;

impl<'a> Reader<'a> {
    /// Takes a line that is no part of a list or a group.
    pub(super) fn other(
        &mut self,
        line: Line<'a>,
        lower: &[&str],
        words: &[&'a str],
    ) -> Result<(), Diagnostic> {
        let is_indented = line.indent > self.indent;
        if !(is_indented && matches!(self.block, Block::Permitting)) {
            strays::refuse(lower, is_indented)
                .map_err(|it| it.at(self.source.span_of(line.text)))?;
        }
        if !is_indented {
            let permits = ["prefix-list", "community", "role", "profile", "policy", "macro"];
            let is_permitting = lower.iter().any(|word| permits.iter().any(|it| word.contains(it)));
            self.indent = line.indent;
            self.block = match lower[0] {
                "interface" => Block::Interface(None, None),
                _ if is_permitting => Block::Permitting,
                _ => Block::Other,
            };
        }
        let is_address = |word: &str| word.parse::<std::net::IpAddr>().is_ok();
        match (lower, &mut self.block) {
            (["name", address, _, ..], _) if is_address(address) => {
                self.definitions.aliases.insert(words[2], words[1]);
            }
            (["nameif", _], Block::Interface(name, _)) => *name = Some(words[1]),
            (["ip", "address", _, _, ..], Block::Interface(_, address)) => {
                *address = Some(words[2])
            }
            (["ip", "address", _, _, _], _) if !is_indented => {
                self.definitions.interfaces.insert(words[2], words[3]);
            }
            _ => {}
        }
        if let Block::Interface(Some(name), Some(address)) = self.block {
            self.definitions.interfaces.insert(name, address);
        }
        Ok(())
    }
}
