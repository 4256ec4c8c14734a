//! Every element, argument, handler, command and flag.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::folder::Folder;
use crate::record::{Listing, assert_kept};

fn each<'a>(value: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> {
    value[key].as_array().unwrap().iter()
}

fn name(value: &Value) -> &str {
    value["name"].as_str().unwrap()
}

/// `r:NAME` for a handler that can be read, and `w:NAME` for one that can be written.
fn handlers<'a>(list: impl Iterator<Item = &'a Value>) -> BTreeSet<String> {
    let ways = |handler: &'a Value| {
        let ways = ["read", "write"].into_iter().filter(|way| handler[way] == true);
        ways.map(|way| format!("{}:{}", &way[..1], name(handler)))
    };
    list.flat_map(ways).collect()
}

/// `NAME` for each argument, `NAME?` if it may be left out, and `NAME@N` if it has a position.
fn arguments(class: &Value) -> BTreeSet<String> {
    let ignored = each(class, "ignored_arguments").map(|word| word.as_str().unwrap().to_owned());
    let (mut words, mut position) = (BTreeSet::from_iter(ignored), 0);
    for argument in each(class, "arguments") {
        let name = name(argument);
        words.insert(name.to_owned());
        words.extend((argument["required"] == false).then(|| format!("{name}?")));
        if argument["kind"] != "keyword" {
            position += 1;
            words.insert(format!("{name}@{position}"));
        }
    }
    words
}

#[test]
fn every_element_has_its_arguments_and_handlers_and_needs_no_more() {
    let manual: Value = serde_json::from_str(&Folder::new().run("doc --json")).unwrap();
    let heading = |class: &Value| match class["selected_by"].as_str() {
        Some(selector) => format!("{}({selector})", name(class)),
        None => name(class).to_owned(),
    };
    let mut today = Listing::new();
    for class in each(&manual, "classes") {
        let words = &arguments(class) | &handlers(each(class, "handlers"));
        let aliases = each(class, "aliases").filter_map(Value::as_str).map(str::to_owned);
        today.extend(aliases.chain([heading(class)]).map(|name| (name, words.clone())));
    }
    for owner in ["router", "element"] {
        today.insert(format!("every {owner}"), handlers(each(&manual["built_in_handlers"], owner)));
    }
    let released = assert_kept("elements.txt", &today);

    for class in each(&manual, "classes") {
        let Some(words) = released.get(&heading(class)) else { continue };
        for argument in each(class, "arguments").filter(|argument| argument["required"] == true) {
            assert!(words.contains(name(argument)), "{} now needs {}", name(class), name(argument));
        }
    }
}

/// Every spelling of an argument, with its choices of value and its environment variable.
fn spellings(argument: &clap::Arg) -> Vec<String> {
    let longs =
        argument.get_long().into_iter().chain(argument.get_all_aliases().into_iter().flatten());
    let shorts = argument.get_short().into_iter();
    let shorts = shorts.chain(argument.get_all_short_aliases().into_iter().flatten());
    let mut words = Vec::from_iter(longs.map(|long| format!("--{long}")));
    words.extend(shorts.map(|short| format!("-{short}")));
    words.extend(argument.get_index().map(|index| format!("@{index}")));
    let first = words[0].clone();
    for choice in argument.get_possible_values() {
        words.extend(choice.get_name_and_aliases().map(|value| format!("{first}={value}")));
    }
    words.extend(argument.get_env().map(|variable| format!("${}", variable.display())));
    words
}

fn list_commands(command: &clap::Command, path: &str, listing: &mut Listing) {
    let arguments = command.get_arguments().filter(|argument| argument.get_id() != "help");
    listing.insert(path.to_owned(), arguments.flat_map(spellings).collect());
    for inner in command.get_subcommands().filter(|inner| inner.get_name() != "help") {
        for name in inner.get_all_aliases().chain([inner.get_name()]) {
            list_commands(inner, &format!("{path} {name}"), listing);
        }
    }
}

#[test]
fn every_command_has_its_flags() {
    let (mut command, mut today) = (detent_router::command_line(), Listing::new());
    command.build();
    list_commands(&command, "detent", &mut today);
    assert_kept("commands.txt", &today);
}
