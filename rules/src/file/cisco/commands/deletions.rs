//! The commands that delete lists and groups.

use rustc_hash::FxHashMap;
use text::Diagnostic;

use super::{Reader, Space};
use crate::file::cisco::groups::Heading;
use crate::file::cisco::lines::{Line, is_number};

impl<'a> Reader<'a> {
    pub(super) fn deletion(
        &mut self,
        line: Line,
        lower: &[&str],
        words: &[&'a str],
    ) -> Result<bool, Diagnostic> {
        let last = words[words.len() - 1];
        match *lower {
            ["no" | "default", kind, "access-list", _]
            | ["no" | "default", kind, "access-list", "standard" | "extended" | "session", _] => {
                self.delete(
                    if lower[3] == "session" { Space::Other } else { Space::of(kind) },
                    last,
                );
            }
            // IOS-XR removes one entry so.
            ["no", kind @ ("ipv4" | "ipv6"), "access-list", _, number] if is_number(number) => {
                if let Some(&at) = self.by_name.get(&(Space::of(kind), words[3])) {
                    let number = number.parse().unwrap_or(0);
                    self.edit(at, line, |draft| Ok(draft.items.remove(&number).iter().count()));
                }
            }
            ["no", "ip" | "ipv4" | "ipv6", "access-list", ..] => return Err(self.malformed(line)),
            ["clear", "configure" | "config", "access-list", _] | ["clear", "access-list", _]
                if last != "counters" =>
            {
                self.delete(Space::Ipv4, last);
            }
            ["clear", "configure" | "config", "ipv6", "access-list", _] => {
                self.delete(Space::Ipv6, last);
            }
            ["clear", "configure" | "config", "access-list"] | ["clear", "access-list"] => {
                self.drafts.clear();
                self.by_name = FxHashMap::default();
            }
            ["clear", "configure" | "config", kind @ ("object" | "object-group")] => {
                self.definitions.clear(kind == "object");
            }
            ["no", ..] => match Heading::read(&lower[1..], &words[1..]) {
                Some(heading) => self.definitions.remove(heading),
                None => return Ok(false),
            },
            _ => return Ok(false),
        }
        Ok(true)
    }
}
