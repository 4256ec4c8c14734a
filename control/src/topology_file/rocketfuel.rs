//! Rocketfuel's two forms: `NODE NODE MILLISECONDS`, and the router maps of its `.cch` files,
//! `ID @PLACE ... -> <ID> <ID> {-ID} =NAME`, where negative IDs are routers of other networks.

use text::Source;

use super::draft::{Attributes, Draft, Value};
use crate::topology::Result;

pub(super) fn read(source: &Source) -> Result<Draft<'_>> {
    source.check_lines()?;
    let mut draft = Draft::new(source);
    let value = |word: &str| Value { text: word.into(), span: source.span_of(word) };
    for (number, line) in source.lines() {
        let words: Vec<&str> =
            line.split_whitespace().take_while(|word| !word.starts_with('#')).collect();
        match *words.as_slice() {
            [] => {}
            [id, name, ..] if id.starts_with('-') && name.starts_with(['=', '@']) => {}
            [id, place, ref rest @ ..] if place.starts_with('@') && rest.contains(&"->") => {
                draft.add_node(&value(id), &Attributes(vec![("label", value(&place[1..]))]))?;
                for other in
                    rest.iter().filter_map(|word| word.strip_prefix('<')?.strip_suffix('>'))
                {
                    draft.add_edge([value(id), value(other)], &Attributes::default())?;
                }
            }
            [from, to, delay] => {
                for end in [from, to] {
                    if !draft.has_node(end) {
                        draft.add_node(&value(end), &Attributes::default())?;
                    }
                }
                draft.add_edge(
                    [value(from), value(to)],
                    &Attributes(vec![("delay", value(delay))]),
                )?;
            }
            _ => {
                return Err(source
                    .line_span(number)
                    .error("expected two nodes and a delay in milliseconds")
                    .note("the file is not GML, GraphML or a network file, so it is read as Rocketfuel's")
                    .help("write a link as `Paris London 4`, with no blank inside a name"));
            }
        }
    }
    Ok(draft)
}
