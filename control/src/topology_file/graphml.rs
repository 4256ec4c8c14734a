//! GraphML. The nodes of nested graphs count as the outer graph's.

use roxmltree::{Document, Node, ParsingOptions};
use text::{Source, Span};

use super::draft::{Attributes, Draft, Value};
use crate::topology::Result;

/// The parser recurses, so deeper files are refused before it sees them.
const MAX_DEPTH: usize = 64;
/// The parser compares all of a tag's attributes with each other.
const MAX_TAG_BYTES: usize = 16 << 10;
/// Each node and link is compared with each key, and takes a copy of its default.
const MAX_KEYS: usize = 256;
const MAX_DEFAULT_BYTES: usize = 1024;
const MAX_XML_NODES: u32 = 8_000_000;
/// What opens and closes the markup in which tags mean nothing.
const OPAQUE: [(&str, &str); 3] = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")];

fn is(element: Node, name: &str) -> bool {
    element.tag_name().name().eq_ignore_ascii_case(name)
}

/// The declaration of one kind of data.
struct Key<'a> {
    id: Option<&'a str>,
    name: Option<&'a str>,
    /// The only kind of element that it is for.
    kind: Option<&'a str>,
    /// One that is too long for a label or a number, such as a picture, is left out.
    default: Option<Value>,
}

/// The part of the file that is parsed: XML allows no blank before its declaration, but people do.
struct Xml<'a> {
    source: &'a Source,
    text: &'a str,
}

impl Xml<'_> {
    fn span(&self, element: Node) -> Span {
        let whole = self.text.get(element.range()).unwrap_or(self.text);
        self.source.span_of(whole.lines().next().unwrap_or(whole))
    }

    /// Refuses what would cost the parser its stack, or more than linear time.
    fn check_markup(&self) -> Result<()> {
        let (mut depth, mut rest) = (0_usize, self.text);
        while let Some(start) = rest.find('<') {
            rest = &rest[start..];
            if let Some((open, close)) = OPAQUE.iter().find(|(open, _)| rest.starts_with(open)) {
                rest = rest[open.len()..].split_once(close).map_or("", |(_, after)| after);
                continue;
            }
            let (mut quote, is_declaration) = (None, rest.starts_with("<!"));
            let end = rest.find(|sign| {
                if matches!(sign, '"' | '\'') && quote.is_none_or(|quote| quote == sign) {
                    quote = quote.xor(Some(sign));
                }
                quote.is_none() && (sign == '>' || is_declaration && sign == '[')
            });
            let tag;
            (tag, rest) = rest.split_at(end.unwrap_or(rest.len()));
            if tag.starts_with("</") {
                depth = depth.saturating_sub(1);
            } else if !is_declaration && !tag.ends_with('/') {
                depth += 1;
            }
            let (problem, fix) = if depth > MAX_DEPTH {
                (format!("elements nest at most {MAX_DEPTH} deep"), "close each element")
            } else if tag.len() > MAX_TAG_BYTES {
                (format!("a tag has at most {MAX_TAG_BYTES} bytes"), "look for a missing quote")
            } else if rest.starts_with('[') {
                ("a document's own entities are not supported".into(), "remove the DOCTYPE")
            } else {
                continue;
            };
            return Err(self.source.span_of(tag).error(problem).help(fix));
        }
        Ok(())
    }

    fn keys<'a>(&self, root: Node<'a, '_>) -> Result<Vec<Key<'a>>> {
        let mut keys = Vec::new();
        for key in root.children().filter(|&child| is(child, "key")) {
            let default = key.children().find(|&child| is(child, "default"));
            let default = default.map(|default| self.value(default));
            if keys.len() == MAX_KEYS {
                let error = self.span(key).error(format!("a file has at most {MAX_KEYS} keys"));
                return Err(error.help("export only labels, coordinates and delays"));
            }
            let id = key.attribute("id");
            keys.push(Key {
                id,
                name: key.attribute("attr.name").or(id),
                kind: key.attribute("for").filter(|&kind| kind != "all"),
                default: default.filter(|default| default.text.len() <= MAX_DEFAULT_BYTES),
            });
        }
        Ok(keys)
    }

    fn parse(&self) -> Result<Document<'_>> {
        self.check_markup()?;
        let options = ParsingOptions { allow_dtd: true, nodes_limit: MAX_XML_NODES };
        Document::parse_with_options(self.text, options).map_err(|error| {
            use roxmltree::Error::{UnclosedRootNode, UnexpectedEndOfStream};
            let line = match error {
                UnclosedRootNode | UnexpectedEndOfStream => self.source.text().lines().count(),
                _ => self.source.span_of(self.text).line() + error.pos().row as usize - 1,
            };
            self.source.line_span(line).error(format!("this is not well-formed XML: {error}")).help(
                "check that the file is whole, that tags pair up, and that `&` is written `&amp;`",
            )
        })
    }

    fn required(&self, element: Node, name: &str) -> Result<Value> {
        let span = self.span(element);
        match element.attribute(name) {
            Some(text) => Ok(Value { text: text.trim().into(), span }),
            None => Err(span
                .error(format!("this {} has no `{name}`", element.tag_name().name()))
                .help(format!("add `{name}=\"...\"`"))),
        }
    }

    fn value(&self, element: Node) -> Value {
        let text: String =
            element.descendants().filter(Node::is_text).filter_map(|text| text.text()).collect();
        Value { text: text.trim().into(), span: self.span(element) }
    }

    /// An element's data under the names that their keys declare, then the keys' defaults.
    fn attributes<'a>(&self, element: Node<'a, '_>, keys: &[Key<'a>]) -> Attributes<'a> {
        let own = element.children().filter(|&child| is(child, "data")).filter_map(|data| {
            let id = data.attribute("key")?;
            let key = keys.iter().find(|key| key.id == Some(id));
            Some((key.and_then(|key| key.name).unwrap_or(id), self.value(data)))
        });
        let defaults = keys.iter().filter(|key| key.kind.is_none_or(|kind| is(element, kind)));
        let defaults = defaults.filter_map(|key| Some((key.name?, key.default.clone()?)));
        Attributes(own.chain(defaults).collect())
    }
}

pub(super) fn read(source: &Source) -> Result<Draft<'_>> {
    let xml = Xml { source, text: source.text().trim_start() };
    let document = xml.parse()?;
    let root = document.root_element();
    if !is(root, "graphml") {
        return Err(xml
            .span(root)
            .error("this XML is not GraphML")
            .help("export the topology as GraphML or GML"));
    }
    if let Some(second) = root.children().filter(|&child| is(child, "graph")).nth(1) {
        return Err(xml
            .span(second)
            .error("this is a second graph")
            .help("keep one graph to a file"));
    }
    let keys = xml.keys(root)?;
    let mut draft = Draft::new(source);
    let is_in_graph = |element: &Node| element.parent().is_some_and(|parent| is(parent, "graph"));
    for element in root.descendants().filter(is_in_graph) {
        if is(element, "node") {
            draft.add_node(&xml.required(element, "id")?, &xml.attributes(element, &keys))?;
        } else if is(element, "edge") {
            let ends = [xml.required(element, "source")?, xml.required(element, "target")?];
            draft.add_edge(ends, &xml.attributes(element, &keys))?;
        } else if is(element, "hyperedge") {
            return Err(xml
                .span(element)
                .error("a link joins two nodes, so a hyperedge cannot be read")
                .help("replace it by a node with an edge to each endpoint"));
        }
    }
    Ok(draft)
}
