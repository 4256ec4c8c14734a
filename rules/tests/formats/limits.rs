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
    let error = read(&entry.repeat(100_000)).unwrap_err();
    let lines = 2_000_000_usize.div_ceil(11 * 11 * 6);
    assert!(error.message().contains("limit") && error.span().unwrap().line() == lines, "{error}");
}
