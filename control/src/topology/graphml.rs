//! GraphML. The nodes of nested graphs count as the outer graph's.

use roxmltree::{Document, Node, ParsingOptions};
use text::{Source, Span};

use super::Result;
use super::draft::{Attributes, Draft, Value};

/// The parser recurses, so deeper files are refused before it sees them.
const MAX_DEPTH: usize = 64;

fn is(element: Node, name: &str) -> bool {
    element.tag_name().name().eq_ignore_ascii_case(name)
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

    fn check_depth(&self) -> Result<()> {
        let mut depth = 0_usize;
        for tag in self.text.split('<').skip(1).filter_map(|rest| Some(rest.split_once('>')?.0)) {
            if tag.starts_with('/') {
                depth = depth.saturating_sub(1);
            } else if !tag.starts_with(['!', '?']) && !tag.ends_with('/') {
                depth += 1;
            }
            if depth > MAX_DEPTH {
                let error = self
                    .source
                    .span_of(tag)
                    .error(format!("elements nest at most {MAX_DEPTH} deep"));
                return Err(error.help("close each element"));
            }
        }
        Ok(())
    }

    fn parse(&self) -> Result<Document<'_>> {
        self.check_depth()?;
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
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
    fn attributes<'a>(&self, element: Node<'a, '_>, keys: &[Node<'a, '_>]) -> Attributes<'a> {
        let own = element.children().filter(|&child| is(child, "data")).filter_map(|data| {
            let id = data.attribute("key")?;
            let key = keys.iter().find(|key| key.attribute("id") == Some(id));
            Some((key.and_then(|key| key.attribute("attr.name")).unwrap_or(id), self.value(data)))
        });
        let defaults = keys
            .iter()
            .filter(|key| {
                key.attribute("for").is_none_or(|kind| kind == "all" || is(element, kind))
            })
            .filter_map(|key| {
                let default = key.children().find(|&child| is(child, "default"))?;
                Some((key.attribute("attr.name").or(key.attribute("id"))?, self.value(default)))
            });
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
    let keys: Vec<Node> = root.children().filter(|&child| is(child, "key")).collect();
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
