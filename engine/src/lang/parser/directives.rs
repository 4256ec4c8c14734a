//! `define` and `require`.

use std::path::{Path, PathBuf};

use text::{Source, Span};

use super::{Parsed, Parser};
use crate::lang::lexer::Lexer;
use crate::lang::syntax::Definition;
use crate::lang::words::{argument_ranges, shift_word, uncomment, unquote, variable_name_len};

impl Parser<'_> {
    /// Passes the keyword, and returns the arguments after it that are not empty.
    fn directive_arguments(&mut self) -> Parsed<Vec<(String, Span)>> {
        self.lexer.advance()?;
        let config = self.lexer.config()?.ok_or_else(|| self.lexer.unexpected("`(`"))?;
        Ok(argument_ranges(&config.text)
            .filter(|range| !range.is_empty())
            .map(|range| (uncomment(&config.text[range.clone()]), config.span_of(range)))
            .collect())
    }

    pub(super) fn define(&mut self) -> Parsed {
        for (argument, span) in self.directive_arguments()? {
            let (variable, value) = shift_word(&argument);
            let name = variable
                .strip_prefix('$')
                .filter(|name| !name.is_empty() && variable_name_len(name) == name.len())
                .ok_or_else(|| {
                    span.error(format!("`{variable}` is not a variable"))
                        .help("write `define($NAME value)`, with a space and no `=`")
                })?;
            self.scope.declare_variable(name, &span)?;
            let (name, value) = (name.to_owned(), value.to_owned());
            self.scope.body.definitions.push(Definition { name, value, span: Some(span) });
        }
        Ok(())
    }

    pub(super) fn require(&mut self) -> Parsed {
        for (argument, span) in self.directive_arguments()? {
            match shift_word(&argument) {
                ("library", name) => {
                    self.library(&String::from_utf8_lossy(&unquote(name)), &span)?;
                    continue;
                }
                ("compact_config", _) => {}
                ("package", name) | (name, "") => self.warnings.push(
                    span.error(format!("package `{name}` is not loaded: all classes are built in"))
                        .help("remove the requirement")
                        .into_warning(),
                ),
                (kind, _) => {
                    return Err(span
                        .error(format!("unknown kind of requirement `{kind}`"))
                        .help("write `require(library FILE)` or `require(package NAME)`"));
                }
            }
            self.requirements.push(argument);
        }
        Ok(())
    }

    /// Reads a library's statements into the file's scope, unless that was done before.
    fn library(&mut self, name: &str, span: &Span) -> Parsed {
        if !self.enclosing.is_empty() {
            return Err(span
                .error("a library cannot be required inside a compound element")
                .help("move the `require` to the top of the file"));
        }
        let path = find_library(name, &self.file).ok_or_else(|| {
            span.error(format!("cannot find library `{name}`"))
                .help("give a path relative to this file, or add its folder to CLICKPATH")
        })?;
        if !self.files_read.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
            return Ok(());
        }
        let source = Source::read(&path).map_err(|error| error.at(span.clone()))?;
        let lexer = std::mem::replace(&mut self.lexer, Lexer::new(&source)?);
        let file = std::mem::replace(&mut self.file, path);
        self.nested(span, Self::whole_file)?;
        (self.lexer, self.file) = (lexer, file);
        Ok(())
    }
}

/// Looks beside the requiring file, then along `CLICKPATH`, then in the working directory.
fn find_library(name: &str, requirer: &Path) -> Option<PathBuf> {
    let click_path = std::env::var_os("CLICKPATH").unwrap_or_default();
    let searched = std::env::split_paths(&click_path)
        .filter(|folder| !folder.as_os_str().is_empty())
        .flat_map(|folder| [folder.join("conf").join(name), folder.join(name)]);
    let beside = requirer.parent().map(|folder| folder.join(name));
    beside.into_iter().chain(searched).chain([name.into()]).find(|path| path.is_file())
}
