use crate::{refused, try_parse};

#[test]
fn mistakes_in_spelling_are_located() {
    refused("a : Idle", ":", "unexpected character");
    refused("# a comment", "#", "unexpected character");
    refused("Idle → Idle", "→", "unexpected character");
    refused("my-queue :: Queue", "-", "expected an element");
    refused("Idle ->", "", "the text ends");
    refused("-> Idle", "->", "expected an element");
    refused("Idle }", "}", "found `}`");
    refused("a :: ;", ";", "expected a class name");
    refused("Idle [$p] -> Idle", "$p", "expected a port number");
    refused("Idle [x] -> Idle", "x", "expected an integer");
    refused("define($a=1)", "$a=1", "not a variable");
    refused("1 :: Idle", "1", "all digits");
}

#[test]
fn what_is_never_closed_is_marked_where_it_opens() {
    refused("Print(http://host)", "(", "never closed");
    refused("Print(\"a)", "\"", "never closed");
    refused("Print(it's)", "'", "never closed");
    refused("Print(\\<00)", "\\<", "never closed");
    refused("Idle /* a", "/*", "never closed");
    refused("a :: { Idle;", "{", "never closed");
    refused("Idle -> ( ->", "(", "never closed");
}

#[test]
fn names_are_declared_once_and_before_use() {
    refused("a :: Idle; a :: Null", "a", "declared twice");
    refused("x -> Idle; x :: Idle", "x", "before its declaration");
    refused("x :: Idle; { x -> Idle }", "x", "outside this compound");
    refused("a :: Idle; a(1)", "a", "takes no arguments");
    refused("{ input :: Idle }", "input", "reserved");
    refused("elementclass A {} A :: Idle", "A", "is a class");
    refused("c :: { x :: Idle }; c/x :: Idle", "x", "full name `c/x`");
    refused("define($a 1, $a 2)", "$a 2", "defined twice");
    refused("{ $a | define($a 2) }", "$a 2", "defined twice");
}

#[test]
fn ports_must_pair_up() {
    refused("Idle, Idle -> Idle, Idle", "->", "many outputs to many inputs");
    refused("Idle, Idle => Idle, Idle, Idle", "=>", "2 outputs cannot be paired with 3");
    refused("Idle [] => [] Idle", "=>", "only one open-ended");
    refused("[1] Idle -> Idle", "[", "input ports are connected to nothing");
    refused("Idle -> Idle [1]", "[", "output ports are connected to nothing");
    refused("Idle [2-1] => Idle", "[", "backwards");
    refused("Idle -> (Idle)", "(", "has no input 0");
    refused("Idle -> (->)", "(", "output 0 of this group is not connected");
    refused("{ input [1] -> Idle }", "{", "`input [0]` is unused");
    refused("{ output -> Idle }", "output", "wrong side");
    refused("Idle -> [1] k :: { => Idle, Idle }", "k", "input 0 of `k` is not connected");
}

#[test]
fn compounds_must_fit_their_use() {
    refused("elementclass A { $a | } A", "A", "fits 0 arguments");
    refused("{ K $k | }(1)", "{", "fits 1 argument,");
    refused("Idle -> { -> }", "{", "1 input and 0 outputs");
    refused("{ K $k, $a | }", "$a", "out of order");
    refused("elementclass New { || ... }", "...", "no earlier class");
}

#[test]
fn a_report_shows_the_place_the_line_and_the_fix() {
    let report = try_parse("a :: Idle;\na :: Null;\n").unwrap_err().to_string();
    for part in ["test.click:2:1", "2 | a :: Null;", "is at test.click:1", "help: rename one"] {
        assert!(report.contains(part), "{report}");
    }
}
