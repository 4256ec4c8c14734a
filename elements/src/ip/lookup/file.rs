//! Routes from a file: in the element's own words, or in those of another router.

use std::collections::HashMap;
use std::path::PathBuf;

use engine::lang::words::{shift_word, uncomment};
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use rules::file::{Fate, NextHop, TableRoute, read_route_table};
use text::Source;

use super::address::{Address, Prefix};
use super::paths::{Path, Paths};
use super::route::Route;
use super::table::Table;

const MAX_MEBIBYTES: usize = 512;

/// Some of a file's interfaces, and their output. With none, their routes drop.
pub struct Interface(glob::Pattern, Option<u16>);

impl FromArg for Interface {
    const TYPE: &'static str = "NAME OUTPUT";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (name, output) = shift_word(text);
        let help = |error: Diagnostic| error.help("write a name and an output, as in `eth0 1`");
        let name = glob::Pattern::new(&scope.parse::<String>(name)?);
        let name = name.map_err(|error| help(error.msg.into()))?;
        Ok(Self(name, (output != "drop").then(|| scope.parse(output)).transpose().map_err(help)?))
    }
}

/// The arguments that name a file, and say how to read it.
pub struct RouteFile {
    pub path: Option<PathBuf>,
    pub interfaces: Vec<Interface>,
    pub local: Option<u16>,
    pub table_name: Option<String>,
}

/// Each line that holds more than a comment, and what it holds.
fn content_lines(source: &Source) -> impl Iterator<Item = (usize, String)> {
    let content = |line: &str| {
        uncomment(line.split('#').next().unwrap_or(line)).trim_end_matches(',').to_owned()
    };
    source.lines().map(move |(number, line)| (number, content(line))).filter(|it| !it.1.is_empty())
}

/// Whether the first path ends in an output's number. Other routers name a neighbour or a link.
fn is_own_form(source: &Source) -> bool {
    let decides = |(_, line): (usize, String)| {
        let words = line.split_whitespace().take_while(|word| !["+", "weight"].contains(word));
        match Vec::from_iter(words)[..] {
            [_, "drop"] => None,
            [_, output] | [_, _, output] => Some(output.parse::<u16>().is_ok()),
            _ => Some(false),
        }
    };
    content_lines(source).find_map(decides).unwrap_or(true)
}

impl RouteFile {
    /// Adds the routes of the table's version of IP, but for prefixes that it has already.
    pub fn read_into<A: Address>(&self, table: &mut Table<A>, setup: &mut Setup) -> Result<()> {
        let Some(path) = &self.path else {
            let given = [
                ("INTERFACE", !self.interfaces.is_empty()),
                ("LOCAL", self.local.is_some()),
                ("TABLE_NAME", self.table_name.is_some()),
            ];
            return given.into_iter().find(|it| it.1).map_or(Ok(()), |(keyword, _)| {
                Err(setup.at(keyword).error(format!("{keyword} means nothing without a FILE")))
            });
        };
        let source = Source::read(path).map_err(|error| error.at(setup.at("FILE")))?;
        source.check_size("a route file", MAX_MEBIBYTES).and_then(|()| source.check_lines())?;
        let source = source.without_colours();
        setup.depends_on(source.text());
        let count = match is_own_form(&source) {
            true => read_own(&source, table, setup)?,
            false => self.read_foreign(&source, table, setup)?,
        };
        if count == 0 {
            let version = if A::WIDTH == 32 { 4 } else { 6 };
            let warning = format!("{} holds no IPv{version} routes", source.name());
            setup.warn(setup.at("FILE").error(warning));
        }
        Ok(())
    }

    fn read_foreign<A: Address>(
        &self,
        source: &Source,
        table: &mut Table<A>,
        setup: &Setup,
    ) -> Result<usize> {
        let routes = read_route_table(source, self.table_name.as_deref(), A::WIDTH == 128)
            .map_err(|error| error.at(setup.at("FILE")))?;
        let mut placer = Placer { file: self, outputs: setup.outputs(), known: HashMap::new() };
        // A gateway with no interface is found through the other routes, so those go in first.
        let is_placed = |route: &&TableRoute| route.hops.iter().all(|hop| hop.interface.is_some());
        let (first, second) =
            (routes.iter().filter(is_placed), routes.iter().filter(|it| !is_placed(it)));
        for route in first.chain(second) {
            let prefix = Prefix::new(A::with_bits(route.network), route.length);
            if table.get(prefix).is_none() {
                let paths = placer.paths(route, table);
                let filled = paths.and_then(|paths| table.fill(Route { prefix, paths }));
                filled.map_err(|error| error.at(source.line_span(route.line)))?;
            }
        }
        Ok(routes.len())
    }
}

fn read_own<A: Address>(source: &Source, table: &mut Table<A>, setup: &mut Setup) -> Result<usize> {
    let (mut count, mut has_warned) = (0, false);
    for (number, line) in content_lines(source) {
        let at = |error: Diagnostic| error.at(source.line_span(number));
        let route: Route<A> = setup.scope().parse(&line).map_err(at)?;
        match table.get(route.prefix) {
            None => table.fill(route).map_err(at)?,
            Some(first) if !std::mem::replace(&mut has_warned, true) => {
                setup.warn(at(format!("this route is ignored: `{first}` came first").into()));
            }
            Some(_) => {}
        }
        count += 1;
    }
    Ok(count)
}

/// Finds the outputs of another router's next hops.
struct Placer<'a> {
    file: &'a RouteFile,
    outputs: usize,
    known: HashMap<&'a str, Option<u16>>,
}

impl<'a> Placer<'a> {
    fn paths<A: Address>(&mut self, route: &TableRoute<'a>, table: &Table<A>) -> Result<Paths<A>> {
        match (route.fate, self.file.local) {
            (Fate::Drop, _) => Ok(Paths::default()),
            (Fate::Receive, Some(output)) => Ok(Path::to(output).into()),
            (Fate::Receive, None) => Err(Diagnostic::new("this route leads to the router itself")
                .help("give the element an output for such packets, as in `LOCAL 0`")),
            (Fate::Forward, _) => {
                let paths = route.hops.iter().filter_map(|hop| self.path(hop, table).transpose());
                Paths::new(paths.collect::<Result<_>>()?)
            }
        }
    }

    fn path<A: Address>(&mut self, hop: &NextHop<'a>, table: &Table<A>) -> Result<Option<Path<A>>> {
        let gateway = hop.gateway.map_or(Ok(A::NONE), |gateway| {
            A::of(gateway)
                .ok_or_else(|| format!("the gateway {gateway} is of the other version of IP"))
        })?;
        let output = match hop.interface {
            _ if self.outputs == 1 && self.file.interfaces.is_empty() => Some(0),
            Some(name) => self.output_of(name)?,
            None => Some(output_towards(gateway, table)?),
        };
        Ok(output.map(|output| Path { output, gateway, weight: hop.weight }))
    }

    fn output_of(&mut self, name: &'a str) -> Result<Option<u16>> {
        if let Some(&output) = self.known.get(name) {
            return Ok(output);
        }
        let found = self.file.interfaces.iter().find(|it| it.0.matches(name));
        let &Interface(_, output) = found.ok_or_else(|| {
            Diagnostic::new(format!("the interface `{name}` has no output")).help(format!(
                "give the element `INTERFACE {name} OUTPUT`, or `INTERFACE {name} drop`"
            ))
        })?;
        self.known.insert(name, output);
        Ok(output)
    }
}

/// The output of the link that a gateway is on.
fn output_towards<A: Address>(gateway: A, table: &Table<A>) -> Result<u16> {
    let on_link = |route: &Route<A>| match *route.paths {
        [path] if path.gateway == A::NONE => Some(path.output),
        _ => None,
    };
    table.enclosing(Prefix::new(gateway, A::WIDTH)).find_map(on_link).ok_or_else(|| {
        Diagnostic::new(format!("nothing says which output leads to {gateway}"))
            .help(format!("give the element a route to its link, as in `{gateway}/{} 0`", A::WIDTH))
    })
}
