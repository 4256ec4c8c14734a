use engine::prelude::*;
use engine::value::Raw;

use super::input::NamedPatterns;
use super::pattern::Pattern;

arguments! {
    pub struct Args {
        /// `NAME SADDR SPORT DADDR DPORT`; see `IPRewriter`.
        rest patterns: Vec<Raw>,
    }
}

pub struct IpRewriterPatterns(NamedPatterns);

/// The patterns that the graph has named so far. A reload that changes them rebuilds the caller.
pub fn all(setup: &mut Setup) -> NamedPatterns {
    let elements = setup.all_earlier::<IpRewriterPatterns>();
    let named: NamedPatterns = elements.flat_map(|element| element.0.clone()).collect();
    setup.depends_on(format!("{named:?}"));
    named
}

impl Element for IpRewriterPatterns {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("IPRewriterPatterns", "Names patterns for rewriters to share.")
            .manual("A name holds in the whole graph. Inputs that use one pattern with `#` count up through its ports together. An `AddressInfo` that it uses must come first.")
            .ports("0/0", "a/a")
            .early()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (elsewhere, mut named) = (all(setup), NamedPatterns::new());
        for (nth, Raw(text)) in args.patterns.iter().enumerate() {
            let (words, span) =
                (Vec::from_iter(text.split_whitespace()), setup.at_nth("PATTERNS", nth));
            let Some((&name, fields)) = words.split_first() else { continue };
            let pattern =
                Pattern::parse(fields, &setup.scope()).map_err(|error| error.at(span.clone()))?;
            if named.insert(name.into(), pattern).is_some() || elsewhere.contains_key(name) {
                return Err(span
                    .error(format!("there is a pattern `{name}` already"))
                    .help("rename one"));
            }
        }
        Ok(Self(named))
    }
}
