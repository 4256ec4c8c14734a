//! Classes: names, compounds in braces, and `elementclass`.

use text::Span;

use super::scope::{Boundary, Scope};
use super::{Parsed, Parser};
use crate::lang::lexer::Token;
use crate::lang::syntax::{Body, Class, ClassUse, Compound};

impl Parser<'_> {
    pub(super) fn elementclass(&mut self) -> Parsed {
        self.lexer.advance()?;
        let name = self.lexer.expect(Token::Identifier, "a name for the class")?;
        let (class, _) = self.class(Some(name.text()))?;
        self.scope.classes.insert(name.text().to_owned(), class);
        Ok(())
    }

    /// A class with its configuration string.
    pub(super) fn class_use(&mut self) -> Parsed<ClassUse> {
        let (class, span) = self.class(None)?;
        Ok(ClassUse { class, span, config: self.lexer.config()? })
    }

    /// The class that an `elementclass` in sight gave this name.
    pub(super) fn defined_class(&self, name: &str) -> Option<&Class> {
        let mut scopes = std::iter::once(&self.scope).chain(self.enclosing.iter().rev());
        scopes.find_map(|scope| scope.classes.get(name))
    }

    pub(super) fn class_named(&self, name: &str) -> Class {
        self.defined_class(name).cloned().unwrap_or_else(|| Class::Primitive(name.into()))
    }

    /// `defining` is the name that an `elementclass` is about to give the class.
    fn class(&mut self, defining: Option<&str>) -> Parsed<(Class, Span)> {
        if self.lexer.at("{") {
            let open = self.lexer.advance()?;
            let compound = self.nested(&open, |parser| parser.compound(&open, defining))?;
            self.compounds.push(compound);
            return Ok((Class::Compound(self.compounds.len() - 1), open));
        }
        let name = self.lexer.expect(Token::Identifier, "a class name or `{`")?;
        Ok((self.class_named(name.text()), name))
    }

    fn compound(&mut self, open: &Span, defining: Option<&str>) -> Parsed<Compound> {
        let mut overloads = vec![self.overload(open)?];
        let mut fallback = None;
        while fallback.is_none() && self.lexer.eat("||")? {
            if self.lexer.at("...") {
                fallback = Some(self.extended_class(defining)?);
            } else {
                overloads.push(self.overload(open)?);
            }
        }
        self.close(open, "}")?;
        Ok(Compound { overloads, fallback, depth: self.enclosing.len() })
    }

    /// Passes `...`, and returns the class that it stands for.
    fn extended_class(&mut self, defining: Option<&str>) -> Parsed<Class> {
        let ellipsis = self.lexer.advance()?;
        match defining {
            Some(name) if self.defined_class(name).is_some() || (self.is_class)(name) => {
                Ok(self.class_named(name))
            }
            _ => Err(ellipsis
                .error("`...` has no earlier class of the same name to extend")
                .help("remove `|| ...`, or name an existing class after `elementclass`")),
        }
    }

    fn overload(&mut self, open: &Span) -> Parsed<Body> {
        self.elements.spend(2).map_err(|error| error.at(open.clone()))?;
        self.enclosing.push(std::mem::replace(&mut self.scope, Scope::for_compound()));
        self.parameters()?;
        self.statements()?;
        if self.lexer.token() != Token::End {
            self.check_boundary(Boundary { input: Body::INPUT, output: Body::OUTPUT }, open)?;
        }
        let outer = self.enclosing.pop().unwrap_or_default();
        Ok(std::mem::replace(&mut self.scope, outer).body)
    }

    /// Refuses a compound or group that skips a port of `input` or `output`.
    pub(super) fn check_boundary(&self, boundary: Boundary, open: &Span) -> Parsed {
        let nodes = &self.scope.body.nodes;
        let skipped =
            match (nodes[boundary.input].outputs.gap(), nodes[boundary.output].inputs.gap()) {
                (Some(port), _) => format!("input [{port}]"),
                (_, Some(port)) => format!("[{port}] output"),
                _ => return Ok(()),
            };
        Err(open
            .error(format!("`{skipped}` is unused here, but a higher port is used"))
            .help("number the ports from 0 without gaps"))
    }

    /// Reads `$a, KEY $b, __REST__ $c |` if it is there.
    fn parameters(&mut self) -> Parsed {
        let mut ahead = self.lexer.clone();
        if ahead.token() == Token::Identifier {
            ahead.advance()?;
        }
        if ahead.token() != Token::Parameter {
            return self.lexer.eat("|").map(drop);
        }
        loop {
            self.parameter()?;
            if !self.lexer.eat(",")? || self.lexer.at("|") {
                return self.lexer.expect(Token::Symbol("|"), "`,` or `|`").map(drop);
            }
        }
    }

    fn parameter(&mut self) -> Parsed {
        let has_keyword = self.lexer.token() == Token::Identifier;
        let keyword = has_keyword.then(|| self.lexer.advance()).transpose()?;
        let span = self.lexer.expect(Token::Parameter, "a parameter such as `$name`")?;
        let name = span.text()[1..].to_owned();
        self.scope.declare_variable(&name, &span)?;
        let parameters = &mut self.scope.body.parameters;
        match (keyword.as_ref().map(Span::text), &parameters.rest) {
            (None, None) if parameters.keywords.is_empty() => parameters.positional.push(name),
            (Some("__REST__"), None) => parameters.rest = Some(name),
            (Some(keyword), None) => parameters.keywords.push((keyword.to_owned(), name)),
            _ => {
                return Err(span
                    .error(format!("parameter `${name}` is out of order"))
                    .help("put positional parameters first, then keywords, then `__REST__`"));
            }
        }
        Ok(())
    }
}
