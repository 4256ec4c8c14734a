//! Files of dynamic rules: flows with reconfigurable fields, reconfigure actions and parents.

mod actions;

use std::time::Duration;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::pattern::Builder;
use super::{Meters, fields, flow_lines, name_and_value, terms};
use crate::action;
use crate::dynamic::{Definition, MAX_RULES, Operand, Program, Reconfigure, Side, Wording};
use crate::file::{content_lines, value};
use crate::{Action, Field, Match, Priority};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The words that only such a file has.
pub const WORDS: [&str; 6] =
    ["reconfigurable", "reconfigure", "allow", "parent", "max_rate", "max_children"];
const MAX_DEPTH: usize = 8;
const MAX_RATE: u32 = 1_000_000;
const USUAL_RATE: u32 = 100;
const USUAL_CHILDREN: u32 = 64;

/// Whether a file has a word that only dynamic rules have.
pub fn is_dynamic(source: &Source) -> bool {
    let is_telling = |term| WORDS[..2].contains(&name_and_value(term).0.as_str());
    content_lines(source).any(|(_, line)| line.contains('(') && terms(line).any(is_telling))
}

/// Reads a file of dynamic rules, and of the static ones beside them.
pub fn read_dynamic(source: &Source) -> Result<Program> {
    let (meters, (rules, names, installed)) = (Meters::read(source)?, Default::default());
    let mut reader = Reader { source, meters, rules, names, installed };
    let lines = Vec::from_iter(flow_lines(source).map(|(_, line)| line).take(MAX_RULES + 1));
    for (index, line) in lines.iter().enumerate() {
        let named = terms(line).map(name_and_value).find(|(word, _)| word == "name");
        if let Some((_, name)) =
            named.filter(|(_, name)| reader.names.insert(name, index).is_some())
        {
            let error = source.span_of(name).error(format!("two rules are named `{name}`"));
            return Err(error.help("rename one"));
        }
    }
    reader.installed = vec![false; lines.len()];
    let (mut copies, mut total) = (Vec::<usize>::new(), 0);
    for line in &lines {
        let rule = reader.rule(line).map_err(|error| error.at(source.span_of(line)))?;
        copies.push(rule.parent.map_or(1, |parent| {
            let each = if rule.is_template { reader.rules[parent].max_children } else { 1 };
            copies[parent].saturating_mul(each as usize)
        }));
        total = copies[reader.rules.len()].saturating_add(total);
        if total > MAX_RULES {
            let message = format!("with this line a switch could hold over {MAX_RULES} rules");
            return Err(source.span_of(line).error(message).help("lower `max_children`"));
        }
        reader.rules.push(rule);
    }
    for (index, (rule, line)) in reader.rules.iter().zip(lines).enumerate() {
        for &action in &rule.reconfigure {
            let (Reconfigure::Install(other) | Reconfigure::Delete(other)) = action else {
                continue;
            };
            if reader.rules[other].parent != Some(index) && action != Reconfigure::Delete(index) {
                let [own, other] = [index, other].map(|at| reader.name(at));
                let message = format!("`{own}` may not change `{other}`, which is not its child");
                let fix = format!("put `{other}` on a later line, with `parent={own}`");
                return Err(source.span_of(line).error(message).help(fix));
            }
        }
    }
    Ok(Program(reader.rules))
}

/// Reads values of a rule's reconfigurable fields, such as `in_port=2-4`. Nothing means all. The
/// error has no location.
pub fn parse_values(rule: &Definition, text: &str) -> Result<Match> {
    let mut area = Match::any();
    for (name, text) in terms(text).map(name_and_value).filter(|(name, _)| name != "any") {
        let (field, _) = fields::lookup(&name)?;
        if !rule.fields().any(|own| own == field) {
            let own = Vec::from_iter(rule.fields().map(Field::name)).join(", ");
            return Err(Diagnostic::new(format!("{field} is not reconfigurable in this rule"))
                .help(format!("its reconfigurable fields are: {own}")));
        }
        let side = area.get(field).intersect(&fields::side(&name, field, text)?);
        area.set(field, side.ok_or(format!("no {field} has both these values"))?);
    }
    Ok(area)
}

struct Reader<'a> {
    source: &'a Source,
    meters: Meters,
    rules: Vec<Definition>,
    names: FxHashMap<&'a str, usize>,
    /// Which lines an `install` has named.
    installed: Vec<bool>,
}

impl<'a> Reader<'a> {
    fn name(&self, index: usize) -> &str {
        self.rules[index].name.as_deref().unwrap_or_default()
    }

    fn find(&self, name: &str) -> Result<usize> {
        self.names.get(name).copied().ok_or_else(|| {
            Diagnostic::new(format!("there is no rule named `{name}`"))
                .suggest(name, self.names.keys().copied())
                .help("name a rule of this file")
        })
    }

    fn ancestors(&self, rule: &Definition) -> impl Iterator<Item = &Definition> {
        std::iter::successors(rule.parent, |&at| self.rules[at].parent).map(|at| &self.rules[at])
    }

    /// The field that `$name` stands for, which must be as wide as `target`.
    fn variable(&self, rule: &Definition, name: &str, target: Field) -> Result<Field> {
        let (field, _) = fields::lookup(&name.to_ascii_lowercase())?;
        if !self.ancestors(rule).any(|ancestor| ancestor.fields().any(|own| own == field)) {
            return Err(Diagnostic::new(format!("no ancestor of this rule has `${name}`"))
                .help(format!("add `parent=NAME`, of a rule in which {field} is reconfigurable")));
        }
        if field.bits() != target.bits() {
            return Err(Diagnostic::new(format!("{field} and {target} differ in width"))
                .help("use a field of the same kind"));
        }
        Ok(field)
    }

    fn rule(&mut self, line: &'a str) -> Result<Definition> {
        let is_actions = |term: &&str| name_and_value(term).0.trim_end_matches('s') == "action";
        let start =
            terms(line).find(is_actions).map(|it| it.as_ptr().addr() - line.as_ptr().addr());
        let (head, tail) = line.split_at(start.unwrap_or(line.len()));
        let Some((_, actions)) = tail.split_once(['=', ':']) else {
            return Err(Diagnostic::new("the flow has no `actions=`")
                .help("end it with `actions=next` or `actions=drop`"));
        };
        let mut rule = Definition {
            text: line.into(),
            name: None,
            side: Side::Ingress,
            priority: Priority::DEFAULT,
            parent: None,
            is_template: self.installed[self.rules.len()],
            lifetime: None,
            fixed: Match::any(),
            inherited: Vec::new(),
            reconfigurable: Vec::new(),
            allowed: Vec::new(),
            actions: [const { Wording::Plain(Action::Drop) }; 2],
            programs: [action::Program::EMPTY; 2],
            reconfigure: Vec::new(),
            reports: false,
            max_rate: USUAL_RATE,
            max_children: USUAL_CHILDREN,
        };
        let source = self.source;
        let located = |term| move |error: Diagnostic| error.at(source.span_of(term));
        // Variables and the default priority need the parent, and `allow` the reconfigurable fields.
        let mut head = Vec::from_iter(terms(head).map(|term| (name_and_value(term), term)));
        head.sort_by_key(|((word, _), _)| (word != "parent", word == "allow"));
        let (mut builder, mut settings) = (Builder::default(), Vec::new());
        for ((word, text), term) in &head {
            if !self.setting(&mut rule, word, text).map_err(located(*term))? {
                self.matching(&mut rule, &mut builder, word, text).map_err(located(*term))?;
            } else if settings.contains(&word) {
                let error = source.span_of(term).error(format!("`{word}` is given twice"));
                return Err(error.help("remove one"));
            } else {
                settings.push(word);
            }
        }
        rule.fixed = builder.finish()?;
        if rule.fixed.constrains(crate::Field::CtState) {
            return Err(Diagnostic::new("a dynamic rule cannot match ct_state")
                .help("put the rule in a module, where connections are known"));
        }
        for field in Vec::from_iter(rule.fields().chain(rule.inherited.iter().map(|it| it.0))) {
            rule.fixed.set(field, crate::FieldMatch::any(field));
        }
        self.actions(&mut rule, actions)?;
        check(&mut rule)?;
        Ok(rule)
    }

    /// Takes a term that is not about the match, or says that it is.
    fn setting(&self, rule: &mut Definition, word: &str, text: &str) -> Result<bool> {
        let positive = |most: u32| match value::number(text, word, most.into())? {
            0 => Err(Diagnostic::new(format!("`{word}` is at least 1"))),
            number => Ok(number as u32),
        };
        match word {
            "name" if text.is_empty() || text.contains([',', ' ']) => {
                return Err(Diagnostic::new("this cannot be a name").help("use one word"));
            }
            "name" => rule.name = Some(text.into()),
            "priority" => rule.priority.0 = value::number(text, word, u32::MAX.into())? as u32,
            "max_rate" => rule.max_rate = positive(MAX_RATE)?,
            "max_children" => rule.max_children = positive(MAX_RULES as u32)?,
            "table" if text.eq_ignore_ascii_case("ingress") => rule.side = Side::Ingress,
            "table" if text.eq_ignore_ascii_case("egress") => rule.side = Side::Egress,
            "table" => {
                return Err(Diagnostic::new(format!("dynamic rules have no table `{text}`"))
                    .help("use `table=ingress` or `table=egress`"));
            }
            "hard_timeout" if rule.is_template => {
                rule.lifetime = Some(Duration::from_secs(positive(u32::MAX)?.into()));
            }
            "hard_timeout" | "idle_timeout" => {
                return Err(Diagnostic::new(format!("`{word}` is not supported here"))
                    .help("a rule that its parent installs may have a `hard_timeout`"));
            }
            "parent" => {
                let parent = self.find(text)?;
                let Some(elder) = self.rules.get(parent) else {
                    return Err(Diagnostic::new("a parent must come before its children")
                        .help(format!("put `{text}` on an earlier line")));
                };
                rule.parent = Some(parent);
                if self.ancestors(rule).count() > MAX_DEPTH {
                    return Err(format!("a rule has at most {MAX_DEPTH} ancestors").into());
                }
                // A copy should take the packets for which it was made away from its parent.
                if rule.is_template {
                    rule.priority.0 = elder.priority.0.saturating_add(1);
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn matching(
        &self,
        rule: &mut Definition,
        builder: &mut Builder,
        word: &str,
        text: &str,
    ) -> Result<()> {
        match (word, text.strip_prefix('$')) {
            ("allow", _) => rule.allowed.push(parse_values(rule, text)?),
            ("reconfigurable", _) => {
                for (word, text) in terms(text).map(name_and_value) {
                    let field = builder.reserve(&word)?;
                    let operand = match text.strip_prefix('$') {
                        Some(name) => Operand::Inherited(self.variable(rule, name, field)?),
                        None => Operand::Value(first_value(&word, field, text)?),
                    };
                    rule.reconfigurable.push((field, operand));
                }
            }
            (_, Some(name)) => {
                let field = builder.reserve(word)?;
                rule.inherited.push((field, self.variable(rule, name, field)?));
            }
            _ if fields::lookup(word).is_err() && !text.is_empty() => {
                return builder.add(word, text).map_err(|error| error.suggest(word, WORDS));
            }
            _ => builder.add(word, text)?,
        }
        Ok(())
    }
}

fn first_value(word: &str, field: Field, text: &str) -> Result<u128> {
    let side = (!text.is_empty()).then(|| fields::side(word, field, text)).transpose()?;
    side.and_then(|side| side.as_exact()).ok_or_else(|| {
        Diagnostic::new(format!("a reconfigurable {field} starts with one value"))
            .help(format!("write `{word}=VALUE`, and put its range in `allow(...)`"))
    })
}

/// Checks that the parts of a rule agree, and fills in what it allows.
fn check(rule: &mut Definition) -> Result<()> {
    if rule.reconfigurable.is_empty() != rule.reconfigure.is_empty()
        || rule.reports && rule.reconfigure.is_empty()
    {
        return Err(Diagnostic::new("reconfigurable fields and reconfigure actions go together")
            .help(
                "write both, as in `reconfigurable(in_port=1),actions=next,reconfigure(update)`",
            ));
    }
    if rule.name.is_none() && !rule.reconfigure.is_empty() {
        return Err(Diagnostic::new("a dynamic rule needs a name").help("add `name=NAME`"));
    }
    let mut fields =
        rule.fixed.fields().chain(rule.fields()).chain(rule.inherited.iter().map(|it| it.0));
    if rule.side == Side::Egress && fields.any(|field| field == Field::InPort) {
        return Err(Diagnostic::new("the egress table does not know a packet's in_port")
            .help("match `in_switch`, or use `table=ingress`"));
    }
    drop(fields);
    if rule.allowed.is_empty() {
        rule.allowed.push(Match::any());
    }
    let holds_first = |area: &Match| {
        rule.reconfigurable.iter().all(|&(field, operand)| match operand {
            Operand::Value(value) => area.get(field).contains(value),
            Operand::Inherited(_) => true,
        })
    };
    if rule.reconfigure.contains(&Reconfigure::Update) && !rule.allowed.iter().any(holds_first) {
        return Err(Diagnostic::new("the rule could never return to its first values")
            .help("include them in `allow(...)`"));
    }
    Ok(())
}
