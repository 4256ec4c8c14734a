//! Sentences that load, but do not do what their author is likely to think.

use rules::access::{Party, Prefix, Sentence, Sentences, Unused, Verb};
use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::schema::{Text, at};
use super::values::prefix;
use crate::network::{Network, canonical};

/// The most warnings of unused sentences in one module.
const MAX_WARNINGS: usize = 100;

/// A warning, with no location, if a name is a prefix that is written with a host's address.
pub(super) fn host_bits(name: &str) -> Option<Diagnostic> {
    let written = prefix(name)?;
    let (first, length) = Some(canonical(written)).filter(|&it| it != written)?;
    let warning = Diagnostic::warning(format!("`{name}` stands for all of {first}/{length}"));
    Some(warning.help(format!("write that, or `{}` for the one address", written.0)))
}

/// The hosts that have a route in common, by their positions.
pub(super) struct SharedRoutes(Vec<(Prefix, Vec<(usize, String)>)>);

impl SharedRoutes {
    pub fn of(network: &Network) -> Self {
        let mut owners = FxHashMap::<_, Vec<_>>::default();
        for (position, host) in network.hosts.iter().enumerate() {
            for &route in host.prefixes.iter().skip(1) {
                owners.entry(canonical(route)).or_default().push((position, host.name.clone()));
            }
        }
        let mut shared = Vec::from_iter(owners.into_iter().filter(|it| it.1.len() > 1));
        shared.sort_unstable();
        Self(shared)
    }

    /// A warning, with no location, if a party names only some of them.
    pub fn check(&self, party: &Party) -> Option<Diagnostic> {
        self.0.iter().filter(|_| !party.is_any).find_map(|((address, length), hosts)| {
            let find = |is_named| hosts.iter().find(|it| party.hosts.contains(&it.0) == is_named);
            let (named, other) = (&find(true)?.1, &find(false)?.1);
            let message = format!("`{named}` shares the route {address}/{length} with `{other}`");
            Some(
                Diagnostic::warning(message)
.note(format!("packets for those addresses count as for `{named}`, even where `{other}` gets them"))
.help("name both, as a group can"),
            )
        })
    }
}

/// A warning, with no location, if a module with no `otherwise` would pass all that its `may connect to` seems to keep out.
pub(super) fn denies_nothing(name: &str, sentences: &[Sentence]) -> Option<Diagnostic> {
    let is_idle = |it: &Sentence| it.verb == Verb::Connect && it.program.is_empty();
    (sentences.iter().all(|it| it.allows) && sentences.iter().any(is_idle)).then(|| {
        Diagnostic::warning(format!("`{name}` denies nothing, so anyone may connect to anyone"))
            .help("add `otherwise = \"deny\"`")
    })
}

/// One warning for all the `may reach` sentences that no reply can answer. `texts` are the sentences in their file.
pub(super) fn one_way(
    source: &Source,
    texts: &[Text],
    sentences: &Sentences,
) -> Option<Diagnostic> {
    let all = sentences.one_way();
    let (&first, others) = all.split_first()?;
    let message =
        format!("\"{}\" gets no replies, so no TCP connection opens", sentences.list[first].text);
    let warning = Diagnostic::warning(message).at(at(source, &texts[first]));
    let warning = match others {
        [] => warning,
        [next, ..] => warning.note(format!(
            "nor do {} more, from line {} on",
            others.len(),
            sentences.list[*next].line
        )),
    };
    Some(warning.help("write `may connect to`, which lets the replies pass"))
}

/// Warnings of the sentences that never apply. `texts` are the sentences in their file.
pub(super) fn unused(source: &Source, texts: &[Text], sentences: &Sentences) -> Vec<Diagnostic> {
    const SHOWN: usize = 3;
    let warning = |(position, why): &(usize, Unused)| {
        let never = |why: &str| {
            let text = &sentences.list[*position].text;
            Diagnostic::warning(format!("\"{text}\" never applies: {why}"))
                .at(at(source, &texts[*position]))
        };
        let note = |warning: Diagnostic, &earlier: &usize| {
            let Sentence { line, text, .. } = &sentences.list[earlier];
            warning.note(format!("line {line} comes first: \"{text}\""))
        };
        match why {
            Unused::Unanswered(by) => {
                let text = &sentences.list[*position].text;
                let warning = Diagnostic::warning(format!("\"{text}\" gets no replies: earlier sentences deny them"));
                let warning = by.iter().take(SHOWN).fold(warning.at(at(source, &texts[*position])), note);
                warning.help("`may not reach` denies replies too: write `may not connect to`, or move this sentence up")
            }
            Unused::Empty => never("no packet between the file's addresses fits it").help(
                "check that its groups and services are not empty, and that both sides have IPv4 or both IPv6",
            ),
            Unused::Shadowed(by) if by.is_empty() => never("neighbour discovery always passes")
                .help("to stop that, use a module with a rule file"),
            Unused::Shadowed(by) => {
                let warning = never("earlier sentences take all its packets");
                let warning = by.iter().take(SHOWN).fold(warning, note);
                warning.help("the first sentence that applies wins: move this one up, or remove it")
            }
        }
    };
    let unused = sentences.unused();
    let more = unused.get(MAX_WARNINGS).map(|&(position, _)| {
        let more = unused.len() - MAX_WARNINGS;
        Diagnostic::warning(format!("{more} more sentences, from this one on, never apply"))
            .at(at(source, &texts[position]))
            .help("mend those above, and check again")
    });
    unused.iter().take(MAX_WARNINGS).map(warning).chain(more).collect()
}
