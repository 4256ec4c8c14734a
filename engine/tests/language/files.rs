use std::path::Path;

use detent_engine::lang::{self, FlatGraph};
use text::{Diagnostic, Source};

use crate::{is_class, names, parse, refused, try_parse};

fn parse_files(files: &[(&str, &[u8])]) -> Result<FlatGraph, Diagnostic> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap_or(Path::new("."))).unwrap();
        std::fs::write(path, bytes).unwrap();
    }
    lang::parse(&Source::read(folder.path().join(files[0].0))?, &[], &is_class)
}

#[test]
fn a_library_is_found_beside_its_requirer_and_read_once() {
    let graph = parse_files(&[
        ("main", b"require(library lib/a, library \"lib/../lib/b\"); A($x)"),
        ("lib/a", b"require(library b, library ../main); elementclass A { $v | Print($v) }"),
        ("lib/b", b"require(library a); define($x 3); once :: Idle"),
    ]);
    assert_eq!(graph.unwrap().to_string(), "once :: Idle;\nA@2/Print@1 :: Print(3);\n\n");
}

#[test]
fn an_error_in_a_library_names_the_library() {
    let error = parse_files(&[("main", b"require(library part)"), ("part", b"\nIdle -> ;")]);
    assert!(error.unwrap_err().span().unwrap().to_string().ends_with("part:2"));
}

#[test]
fn requirements_that_cannot_be_met_are_reported() {
    refused("require(library absent.click)", "library absent.click", "cannot find library");
    refused("{ require(library x) }", "library x", "inside a compound");
    refused("!<arch>\nconfig/", "!<arch>", "archive");
    assert_eq!(parse("require(package p, q, compact_config)").warnings.len(), 2);
}

#[test]
fn line_directives_rename_places_but_keep_the_source_line() {
    let error = try_parse("Idle;\n# 40 \"macro.m4\" 1\nIdle;\nIdle -> ;").unwrap_err();
    assert_eq!(error.span().unwrap().to_string(), "macro.m4:41");
    assert!(error.to_string().contains("41 | Idle -> ;"), "{error}");

    let graph = parse("#line 7\nPrint(\n# 20 \"b\"\nx);\nIdle");
    assert_eq!(graph.elements[0].arguments[0].text, "x");
    let places = [0, 1].map(|index| graph.elements[index].span.to_string());
    assert_eq!(places, ["test.click:7", "b:21"]);
}

#[test]
fn blanks_and_comments_end_a_name() {
    assert_eq!(names("#!/usr/bin/env detent\na/b//c\n\u{a0}::/**/Idle"), "a/b");
    assert_eq!(names(" // nothing"), "");
}

#[test]
fn a_legacy_byte_is_harmless_only_in_a_comment() {
    let graph = parse_files(&[("main", b"// caf\xe9\r\nPrint(a /* \xe9 */)\r\n")]).unwrap();
    assert_eq!(graph.elements[0].arguments[0].text, "a");
    let error = parse_files(&[("main", b"Print(\"caf\xe9\")")]).unwrap_err();
    assert!(error.message().contains("not valid UTF-8"), "{error}");
}
