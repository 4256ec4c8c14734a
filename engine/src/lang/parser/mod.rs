//! Statements, by recursive descent. Names are resolved on the way, because what an identifier
//! means depends on the declarations before it.
//!
//! `chain` reads declarations and connections, `ports` pairs their ports, `classes` reads
//! compounds, `directives` reads `define` and `require`, and `scope` holds the names.

mod chain;
mod classes;
mod directives;
mod ports;
mod scope;

use std::path::PathBuf;

use rustc_hash::FxHashSet;
use scope::Scope;
use text::{Diagnostic, Source, Span};

use super::lexer::{Lexer, Token};
use super::limits::{Budget, check_depth};
use super::syntax::{Compound, Program};

type Parsed<T = ()> = Result<T, Diagnostic>;

struct Parser<'a> {
    lexer: Lexer,
    is_class: &'a dyn Fn(&str) -> bool,
    scope: Scope,
    /// The scopes around `scope`, outermost first.
    enclosing: Vec<Scope>,
    compounds: Vec<Compound>,
    /// Open compounds, groups and libraries, each of which takes stack.
    depth: usize,
    /// The file being read, beside which libraries are sought.
    file: PathBuf,
    files_read: FxHashSet<PathBuf>,
    requirements: Vec<String>,
    warnings: Vec<Diagnostic>,
    elements: Budget,
    links: Budget,
    listed_ports: Budget,
}

pub fn parse(source: &Source, is_class: &dyn Fn(&str) -> bool) -> Parsed<Program> {
    let file = PathBuf::from(source.name());
    let mut parser = Parser {
        lexer: Lexer::new(source)?,
        is_class,
        scope: Scope::default(),
        enclosing: Vec::new(),
        compounds: Vec::new(),
        depth: 0,
        files_read: file.canonicalize().into_iter().collect(),
        file,
        requirements: Vec::new(),
        warnings: Vec::new(),
        elements: Budget::elements(),
        links: Budget::connections(),
        listed_ports: Budget::connections(),
    };
    parser.whole_file()?;
    let Parser { scope, compounds, requirements, warnings, .. } = parser;
    Ok(Program { root: scope.body, compounds, requirements, warnings })
}

impl Parser<'_> {
    fn whole_file(&mut self) -> Parsed {
        self.statements()?;
        self.lexer.expect(Token::End, "an element or a declaration").map(drop)
    }

    /// Reads up to the token that closes the enclosing construct.
    fn statements(&mut self) -> Parsed {
        loop {
            match self.lexer.token() {
                Token::End | Token::Symbol(")" | "}" | "||") => return Ok(()),
                Token::Symbol(";") => drop(self.lexer.advance()?),
                Token::Symbol("elementclass") => self.elementclass()?,
                Token::Symbol("define") => self.define()?,
                Token::Symbol("require") => self.require()?,
                _ => self.chain()?,
            }
        }
    }

    /// Runs `read` one level deeper.
    fn nested<T>(&mut self, open: &Span, read: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        check_depth(self.depth, "compounds, groups and libraries")
            .map_err(|error| error.at(open.clone()))?;
        self.depth += 1;
        let result = read(self);
        self.depth -= 1;
        result
    }

    /// Passes the bracket that closes `open`.
    fn close(&mut self, open: &Span, bracket: &'static str) -> Parsed {
        if self.lexer.token() == Token::End {
            let message = format!("this `{}` is never closed", open.text());
            return Err(open.error(message).help(format!("add the closing `{bracket}`")));
        }
        self.lexer.expect(Token::Symbol(bracket), &format!("`{bracket}`")).map(drop)
    }
}
