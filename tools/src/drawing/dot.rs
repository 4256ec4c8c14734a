//! A graph in Graphviz's language.

use engine::{Mode, Plan, Port};

use super::{Label, escaped, mode};

/// Graphviz expands `\N` and the like even in HTML labels.
fn text(text: &str) -> String {
    escaped(text).replace('\\', "\\\\")
}

fn port_row(ports: &[Port], side: char) -> String {
    if ports.is_empty() {
        return String::new();
    }
    let cells = ports.iter().enumerate().map(|(number, port)| {
        let (fill, ink) = if port.mode == Mode::Push { ("black", "white") } else { ("white", "black") };
        format!(r#"<td port="{side}{number}" bgcolor="{fill}"><font color="{ink}" point-size="8">{number}</font></td>"#)
    });
    let cells: String = cells.collect();
    format!(r#"<tr><td><table border="0" cellborder="1"><tr>{cells}</tr></table></td></tr>"#)
}

pub fn render(plan: &Plan) -> String {
    let mut dot =
        String::from("digraph {\n  node [shape=plain, fontname=monospace, fontsize=11];\n");
    for (index, (element, vertex)) in plan.flat.elements.iter().zip(&plan.vertices).enumerate() {
        let Label { title, arguments } = Label::of(element);
        let arguments: String =
            arguments.iter().map(|line| format!("<br/>{}", text(line))).collect();
        dot += &format!(
            "  e{index} [label=<<table cellborder=\"0\">{}<tr><td><b>{}</b>{arguments}</td></tr>{}</table>>];\n",
            port_row(&vertex.inputs, 'i'),
            text(&title),
            port_row(&vertex.outputs, 'o'),
        );
    }
    for connection in &plan.flat.connections {
        let (from, to) = (connection.from, connection.to);
        let style = if mode(plan, connection) == Mode::Pull { " [style=dashed]" } else { "" };
        dot += &format!(
            "  e{}:o{}:s -> e{}:i{}:n{style};\n",
            from.element, from.port, to.element, to.port
        );
    }
    dot + "}\n"
}
