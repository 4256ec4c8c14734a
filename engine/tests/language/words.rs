use detent_engine::lang::words::*;

#[test]
fn commas_split_only_outside_quotes_and_comments() {
    let config = "a  b , \"c,\\\",\" 'd,', \\<00, 11>,e /* , */ f // ,\n,, ";
    assert_eq!(split_arguments(config), ["a  b", "\"c,\\\",\" 'd,'", "\\<00, 11>", "e f", ""]);
    assert!(split_arguments(" /* */ ").is_empty());
}

#[test]
fn words_keep_their_quotes() {
    assert_eq!(split_words(" a\"b c\"d/**/'e f'\n\\<00 11> "), ["a\"b c\"d", "'e f'", "\\<00 11>"]);
    assert_eq!(shift_word("  LIMIT  1 2"), ("LIMIT", "1 2"));
    assert_eq!(shift_word(" "), ("", ""));
}

#[test]
fn unquote_performs_backslash_substitutions() {
    for (written, bytes) in [
        (r#"a"b"'c'"#, &b"abc"[..]),
        (r#""\a\b\t\n\v\f\r\\\"\q""#, b"\x07\x08\t\n\x0b\x0c\r\\\"q"),
        (r#""\1011 \0 \x4142""#, b"A1 \0 B"),
        ("\"a\\\nb\"", b"ab"),
        (r#"\<48 4 5 /* ab> */ 4c>"\<4C4f>""#, b"HELLO"),
        (r"'\n\<41>' \n", br"\n\<41> \n"),
    ] {
        assert_eq!(unquote(written), bytes, "{written}");
    }
}

#[test]
fn quoted_bytes_survive_expansion_splitting_and_unquoting() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2_000 {
        let mut byte =
            |_| if random.bool() { random.u8(..) } else { b"\\\"'$<, 0"[random.usize(..8)] };
        let bytes: Vec<u8> = (0..12).map(&mut byte).collect();
        let quoted = expand(&quote(&bytes), |_| Ok(Some("wrong".into()))).unwrap();
        assert_eq!(split_arguments(&quoted), split_words(&quoted));
        assert_eq!(unquote(&quoted), bytes, "{quoted}");
    }
}

#[test]
fn a_script_sees_calls_innermost_first() {
    let expanded = expand("$(f $(g $x) \")\") $? \"$x\"", |reference| {
        Ok(Some(match reference {
            Reference::Variable("x") => "'\"'".to_owned(),
            Reference::Variable(name) => format!("var{name}"),
            Reference::Call(call) => format!("<{call}>"),
        }))
    });
    assert_eq!(expanded.unwrap(), r#"<f <g '"'> ")"> var? "'\"'""#);
    assert_eq!(expand("$(f)", |_| Err("no f".into())).unwrap_err().message(), "no f");
}
