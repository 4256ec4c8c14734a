//! Files that are refused for their size.

use crate::{assert_refused, read};

#[test]
fn an_overlong_line_is_refused() {
    let line = "actions=drop ".repeat(text::MAX_LINE_BYTES / 12);
    assert_refused(&format!("actions=next\n{line}"), "limit of 1 MiB");
}

#[test]
fn entries_that_multiply_are_refused_at_the_limit() {
    let ports = "neq 2 4 6 8 10 12 14 16 18 20";
    let flags = "fin syn rst psh ack urg";
    let entry = format!("access-list 100 deny tcp any {ports} any {ports} {flags}\n");
    let error =
        read(&format!("{}version 15.2", entry.repeat(10_000))).unwrap().list(None).unwrap_err();
    let lines = 2_000_000_usize.div_ceil(11 * 11 * 6);
    assert!(error.message().contains("limit") && error.span().unwrap().line() == lines, "{error}");
}

#[test]
fn groups_that_multiply_spoil_only_their_list() {
    let hosts = (0..2000).map(|n| format!(" host 10.0.{}.{}\n", n / 256, n % 256));
    let text = format!(
        "object-group network G\n{}access-list 1 permit any\n\
         access-list 101 deny ip object-group G object-group G",
        String::from_iter(hosts)
    );
    let file = read(&text).unwrap();
    assert!(file.list(Some("101")).unwrap_err().message().contains("limit of 2000000"));
    assert!(file.list(Some("1")).is_ok());
}

#[test]
fn groups_nest_to_a_limit_and_each_is_written_out_once() {
    let nested = |depth: usize| {
        let twice = |n| {
            format!("object-group network G{}\n group-object G{n}\n group-object G{n}\n", n + 1)
        };
        let groups = String::from_iter((1..depth).map(twice));
        let entry = format!("access-list 101 deny ip object-group G{depth} any");
        read(&format!("object-group network G1\n host 10.0.0.1\n{groups}{entry}"))
            .unwrap()
            .list(None)
    };
    assert_eq!(nested(64).unwrap().rules.len(), 1);
    assert!(nested(65).unwrap_err().message().contains("limit of 64"));
}
