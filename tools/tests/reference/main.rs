//! `detent doc`, and the declarations that it is made from.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

fn doc(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_detent")).arg("doc").args(arguments).output().unwrap()
}

fn printed(arguments: &[&str]) -> String {
    let output = doc(arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn read(path: &str) -> String {
    std::fs::read_to_string(in_repository(path)).unwrap()
}

#[test]
fn the_reference_page_agrees_with_the_declarations() {
    assert!(
        read("docs/elements.md") == printed(&["--markdown"]),
        "docs/elements.md is out of date; run: cargo run -q -p detent-router -- doc --markdown > docs/elements.md"
    );
}

#[test]
fn every_class_argument_and_handler_is_described() {
    let mut blank = Vec::new();
    for class in detent_router::registry().classes() {
        let arguments = class.arguments.iter().map(|argument| (argument.field, argument.doc));
        let handlers = class.handlers.iter().map(|handler| (handler.name, handler.doc));
        let texts = arguments.chain(handlers).chain([("summary", class.summary)]);
        blank.extend(
            texts.filter(|(_, text)| text.trim().is_empty()).map(|(what, _)| (class.name, what)),
        );
    }
    assert!(blank.is_empty(), "these have no description: {blank:?}");
}

#[test]
fn a_page_is_found_in_any_case_and_a_slip_gets_a_suggestion() {
    let page = printed(&["decipttl"]);
    for part in
        ["DecIPTTL: ", "MULTICAST", "default true", "drops", "1 or 2 outputs", "TTL expired"]
    {
        assert!(page.contains(part), "{part} is not in:\n{page}");
    }
    let slip = doc(&["EtherEncpa"]);
    assert_eq!((slip.status.code(), slip.stdout.len()), (Some(1), 0));
    assert!(String::from_utf8_lossy(&slip.stderr).contains("`EtherEncap`"));
}

#[test]
fn the_lists_and_the_json_cover_their_topics() {
    let (index, registry) = (printed(&[]), detent_router::registry());
    assert!(registry.names().all(|name| index.contains(&format!("\n  {name}"))));
    let family = printed(&["ip6"]);
    assert!(family.contains("DecIP6HLIM") && !family.contains("DecIPTTL"));
    assert!(printed(&["handlers"]).contains("hotconfig"));

    let json = |arguments| serde_json::from_str::<Value>(&printed(arguments)).unwrap();
    assert_eq!(json(&["--json"])["classes"].as_array().unwrap().len(), registry.classes().count());
    assert_eq!(json(&["EtherEncap", "--json"])["classes"][0]["arguments"][1]["name"], "SRC");
}

#[test]
fn the_tutorial_shows_the_example_as_it_is() {
    let tutorial = read("docs/tutorial.md");
    for file in [
        "src/main.rs",
        "src/min_ttl.rs",
        "src/tests.rs",
        "src/quota.rs",
        "src/quota_tests.rs",
        "src/honeypot.rs",
        "acl.flows",
        "honeypot.click",
    ] {
        let code = read(&format!("examples/own-element/{file}"));
        assert!(tutorial.contains(&code), "copy examples/own-element/{file} into docs/tutorial.md");
    }
}
