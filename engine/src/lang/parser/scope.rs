//! The names of one scope.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use text::Span;

use super::Parsed;
use crate::lang::syntax::{Body, Class, ClassUse, Element, Node};

/// The nodes that `input` and `output` name.
#[derive(Clone, Copy)]
pub struct Boundary {
    pub input: usize,
    pub output: usize,
}

#[derive(Default)]
pub struct Scope {
    pub body: Body,
    pub classes: FxHashMap<String, Class>,
    /// That of the innermost group, else of the compound. The file's scope has none.
    pub boundary: Option<Boundary>,
    /// Identifiers taken for classes only because nothing else had the name.
    pub presumed_classes: FxHashMap<String, Span>,
    elements: FxHashMap<String, usize>,
    variables: FxHashSet<String>,
    /// Elements so far, as Click counts them when it numbers an anonymous one.
    count: usize,
    /// The last number given for each class, so that no taken name is tried twice.
    last_number: FxHashMap<String, usize>,
}

impl Scope {
    pub fn for_compound() -> Self {
        let mut scope = Self::default();
        scope.boundary = Some(scope.add_tunnels());
        scope
    }

    pub fn add_group(&mut self) -> Boundary {
        // Click spends three element numbers on a group.
        self.count += 3;
        self.add_tunnels()
    }

    fn add_tunnels(&mut self) -> Boundary {
        Boundary { input: self.add_node(None), output: self.add_node(None) }
    }

    fn add_node(&mut self, element: Option<Element>) -> usize {
        self.body.nodes.push(Node { element, inputs: <_>::default(), outputs: <_>::default() });
        self.body.nodes.len() - 1
    }

    pub fn element(&self, name: &str) -> Option<usize> {
        self.elements.get(name).copied()
    }

    /// The tunnel that `name` stands for here, if any.
    pub fn tunnel(&self, name: &str) -> Option<usize> {
        match name {
            "input" => Some(self.boundary?.input),
            "output" => Some(self.boundary?.output),
            _ => None,
        }
    }

    pub fn declare(&mut self, name: Span, class: Rc<ClassUse>) -> Parsed<usize> {
        let text = name.text();
        if text.split('/').any(|part| part.bytes().all(|byte| byte.is_ascii_digit())) {
            return Err(name
                .error(format!("`{text}` cannot name an element: a part of it is all digits"))
                .help("put a letter in each part of the name"));
        }
        if self.tunnel(text).is_some() {
            return Err(name
                .error(format!("`{text}` is reserved inside compounds and groups"))
                .help("choose another name"));
        }
        if let Some(first) = self.element(text).and_then(|at| self.body.nodes[at].element.as_ref())
        {
            return Err(name
                .error(format!("element `{text}` is declared twice"))
                .note(format!("the first declaration is at {}", first.span))
                .help(format!("rename one, or write just `{text}` to refer to the first")));
        }
        if let Some(early) = self.presumed_classes.get(text) {
            return Err(early
                .error(format!("element `{text}` is used before its declaration"))
                .help(format!("move the declaration at {name} above this line")));
        }
        Ok(self.add_element(text.to_owned(), name, class))
    }

    pub fn declare_anonymous(&mut self, class: Rc<ClassUse>) -> usize {
        let last = self.last_number.entry(class.name().to_owned()).or_default();
        *last = self.count.max(*last);
        let name = loop {
            *last += 1;
            let name = format!("{}@{last}", class.name());
            if !self.elements.contains_key(&name) {
                break name;
            }
        };
        self.add_element(name, class.span.clone(), class)
    }

    fn add_element(&mut self, name: String, span: Span, class: Rc<ClassUse>) -> usize {
        self.count += 1;
        self.elements.insert(name.clone(), self.body.nodes.len());
        self.add_node(Some(Element { name, span, class }))
    }

    /// Reserves a variable's name for a parameter or a `define`.
    pub fn declare_variable(&mut self, name: &str, span: &Span) -> Parsed {
        if self.variables.insert(name.to_owned()) {
            return Ok(());
        }
        Err(span
            .error(format!("`${name}` is defined twice in one scope"))
            .help("remove or rename one of the definitions"))
    }
}
