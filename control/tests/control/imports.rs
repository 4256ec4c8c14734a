//! No files of this crate import each other in a circle, and none of its modules do.
//!
//! A file imports another if it names, outside comments and its unit tests, something that is
//! defined there. Re-exports are followed to the definition, so they neither hide a circle nor make one.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use petgraph::algo::tarjan_scc;
use petgraph::graph::{DiGraph, NodeIndex};

/// A path from the crate's root, such as `["network", "model"]`.
type Name = Vec<String>;

/// The text of each module's file.
type Files = BTreeMap<Name, String>;

fn read(folder: &Path, module: &[String], files: &mut Files) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let mut name = module.to_vec();
        name.extend((!["lib", "mod"].contains(&stem)).then(|| stem.into()));
        if path.is_dir() {
            read(&path, &name, files);
        } else {
            files.insert(name, std::fs::read_to_string(path).unwrap());
        }
    }
}

fn tokens(text: &str) -> Vec<String> {
    let code = text.split("#[cfg(test)]\nmod ").next().unwrap().lines();
    let code = String::from_iter(code.flat_map(|line| [line.split("//").next().unwrap(), " "]));
    let code = code.replace("use<", "<");
    let spaced = code.split("::").map(|part| {
        let is_word = |sign: char| sign.is_alphanumeric() || sign == '_';
        String::from_iter(
            part.chars().map(|it| if is_word(it) { it.into() } else { format!(" {it} ") }),
        )
    });
    Vec::from_iter(spaced).join(" :: ").split_whitespace().map(String::from).collect()
}

/// Reads a path or a `use` tree below `path`, and gives each leaf with the name that it would bind.
fn leaves<'a>(
    mut rest: &'a [String],
    mut path: Name,
    found: &mut Vec<(String, Name)>,
) -> &'a [String] {
    while rest[0] != "{" {
        match rest[0].as_str() {
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" | "*" => {}
            word => path.push(word.into()),
        }
        if rest[1] != "::" {
            let bound = if rest[1] == "as" { rest.get(2) } else { path.last() };
            found.push((bound.cloned().unwrap_or_default(), path));
            return &rest[if rest[1] == "as" { 3 } else { 1 }..];
        }
        rest = &rest[2..];
    }
    while rest[0] != "}" {
        rest = if rest[1] == "}" { &rest[1..] } else { leaves(&rest[1..], path.clone(), found) };
    }
    &rest[1..]
}

/// For each file, the files that define what it names.
fn imports(files: &Files) -> BTreeSet<(Name, Name)> {
    let child = |module: &Name, word: &String| [&module[..], std::slice::from_ref(word)].concat();
    let (mut named, mut bindings) = (Vec::new(), BTreeMap::new());
    for (module, text) in files {
        let tokens = tokens(text);
        for (at, window) in tokens.windows(3).enumerate() {
            let [before, word, after] = window else { unreachable!() };
            let is_local = ["crate", "super", "self"].contains(&word.as_str())
                || files.contains_key(&child(module, word));
            let is_nested =
                tokens[..=at].iter().rev().take_while(|it| *it != ";").any(|it| it == "use");
            if is_local && after == "::" && before != "::" && (before == "use" || !is_nested) {
                let mut found = Vec::new();
                leaves(&tokens[at + 1..], module.clone(), &mut found);
                for (bound, path) in found {
                    bindings
                        .extend((before == "use").then(|| (child(module, &bound), path.clone())));
                    named.push((module.clone(), path));
                }
            }
        }
    }
    let definer = |mut path: Name| loop {
        let depth = (0..=path.len()).rev().find(|&it| files.contains_key(&path[..it])).unwrap();
        match path.get(..=depth).and_then(|item| bindings.get(item)) {
            Some(origin) => path = [origin, &path[depth + 1..]].concat(),
            None => return path[..depth].to_vec(),
        }
    };
    named.into_iter().map(|(module, path)| (module, definer(path))).collect()
}

/// The circles among modules, of which those below `depth` count as part of their parents.
fn circles(files: &Files, depth: usize) -> Vec<Vec<String>> {
    let short = |name: &Name| name[..name.len().min(depth)].join("::");
    let mut graph = DiGraph::<String, ()>::new();
    let names = BTreeSet::from_iter(files.keys().map(short));
    let nodes = BTreeMap::from_iter(names.iter().map(|it| (it, graph.add_node(it.clone()))));
    graph.extend_with_edges(
        imports(files).iter().map(|(a, b)| (nodes[&short(a)], nodes[&short(b)])),
    );
    let named = |mut members: Vec<_>| {
        members.sort();
        Vec::from_iter(members.into_iter().map(|it: NodeIndex| graph[it].clone()))
    };
    tarjan_scc(&graph).into_iter().filter(|members| members.len() > 1).map(named).collect()
}

#[test]
fn neither_files_nor_modules_import_each_other_in_a_circle() {
    let mut files = Files::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut files);
    assert!(imports(&files).len() > files.len());
    assert_eq!(circles(&files, usize::MAX), [[""; 0]; 0], "these files import each other");
    assert_eq!(circles(&files, 1), [[""; 0]; 0], "these modules import each other");
}

#[test]
fn a_circle_is_found_through_reexports_and_inline_paths_but_not_comments() {
    let with_leaf = |text: &str| {
        let files = [
            ("", "mod a; mod b; pub use a::{A as Root};"),
            ("a", "use crate::{b::{self, Leaf,}}; pub struct A(Leaf);"),
            ("b", "mod leaf; mod other; pub use self::leaf::Leaf;"),
            ("b leaf", text),
            ("b other", "use super::Leaf;"),
        ];
        let file = |(name, text): (&str, &str)| {
            (name.split_whitespace().map(String::from).collect(), text.into())
        };
        circles(&files.map(file).into(), usize::MAX)
    };
    assert!(with_leaf("pub struct Leaf; // not crate::Root").is_empty());
    assert_eq!(with_leaf("pub struct Leaf(crate::Root);"), [["a", "b", "b::leaf"]]);
    assert_eq!(with_leaf("use super::other::Other;"), [["b::leaf", "b::other"]]);
}
