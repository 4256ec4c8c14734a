//! The access lists of Cisco's IOS, IOS-XR, NX-OS, ASA and PIX and of Arista's EOS, within a
//! configuration or as `show access-lists` prints them.
//!
//! | File | Job |
//! |---|---|
//! | `lines` | Removes banners, prompts and counters |
//! | `dialect` | Tells which system wrote the file |
//! | `commands`, `draft`, `strays` | Play the commands through, to get each list's entries in order |
//! | `entry`, `groups`, `terms`, `names` | Read an entry, and the groups that it names |
//! | `expand` | Makes the rules |
//! | `router` | Reads the interfaces to which lists are bound, and the static routes |

mod commands;
mod dialect;
mod draft;
mod entry;
mod expand;
mod groups;
mod lines;
mod names;
mod router;
mod strays;
mod terms;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::List;
use crate::ModuleId;
use commands::{Reader, Space};
pub use dialect::Dialect;
use dialect::Evidence;
use draft::Draft;
use expand::Expander;
use groups::Groups;
pub use router::{AccessGroup, Interface, Router, StaticRoute};

/// How lines begin that only a configuration or its `show` output has.
#[rustfmt::skip]
const TELLTALES: [&str; 23] = [
    "permit ", "deny ", "access-list ", "ip access-list ", "ipv4 access-list ", "ipv6 access-list ",
    "mac access-list ", "ip access list ", "ipv6 access list ", "mac access list ",
    "standard ip access list ", "standard ipv6 access list ", "extended ip access list ",
    "object-group ", "object network ", "object service ", "asa version ", "pix version ",
    "hostname ", "interface ", "version ", "banner ", "building configuration",
];

/// Whether the line belongs to a configuration.
pub fn recognises(line: &str) -> bool {
    let words = lines::without_prompt(line).split_whitespace().take(5);
    let start = Vec::from_iter(words).join(" ").to_ascii_lowercase();
    TELLTALES.iter().any(|telltale| start.starts_with(telltale))
}

/// The lists of a file. One that cannot be honoured has a refusal, and the others can still be used.
pub fn read(
    source: &Source,
    dialect: Option<Dialect>,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<List>, Diagnostic> {
    let lists = lists(source, dialect, warnings)?;
    if lists.is_empty() {
        return Err(source.line_span(1).error("this configuration holds no access list").help(
            "lists begin with `access-list NUMBER` or `ip access-list standard|extended NAME`",
        ));
    }
    Ok(lists)
}

fn lists(
    source: &Source,
    dialect: Option<Dialect>,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<List>, Diagnostic> {
    let mut evidence = Evidence::gather(source, lines::all(source), dialect)?;
    // A firewall's banners have no delimiters, and each of their lines begins with `banner`.
    let lines = if evidence.dialect().is_some_and(Dialect::is_firewall) {
        Vec::from_iter(lines::all(source))
    } else {
        let lines = lines::outside_banners(source)?;
        evidence = Evidence::gather(source, lines.iter().copied(), dialect)?;
        lines
    };
    let mut reader = Reader::new(source, evidence.dialect());
    lines.into_iter().try_for_each(|line| reader.line(line))?;
    reader.refuse_doubtful()?;

    let groups = Groups::new(source, &reader.definitions, evidence.dialect());
    let mut expander = Expander::new(source, groups, evidence);
    let lists = Vec::from_iter(by_name(&reader.drafts).into_iter().map(|(name, drafts)| {
        let mut list = List::new(ModuleId(0), name);
        list.refusal = expander.fill(&mut list, &drafts).err();
        list
    }));
    warnings.append(&mut expander.warnings);
    Ok(lists)
}

/// The drafts of each list, in the order of the file. An IPv4 and an IPv6 list of one name have no
/// packet in common, and are one list here.
fn by_name<'d, 'a>(drafts: &'d [Option<(Space, Draft<'a>)>]) -> Vec<(String, Vec<&'d Draft<'a>>)> {
    let (mut lists, mut places) = (Vec::<(String, Vec<_>)>::new(), FxHashMap::default());
    for (space, draft) in drafts.iter().flatten() {
        let at = *places.entry((*space == Space::Other, draft.name)).or_insert_with(|| {
            lists.push((draft.name.to_string(), Vec::new()));
            lists.len() - 1
        });
        lists[at].1.push(draft);
    }
    for (&(is_other, name), &at) in &places {
        if is_other && places.contains_key(&(false, name)) {
            lists[at].0 = format!("{name} (not IP)");
        }
    }
    lists
}
