use detent_engine::lang;
use text::Source;

use crate::{configs, is_class, parse};

#[test]
fn every_form_of_reference_expands() {
    let defined = r#"define($a 1, $q "x y", $list p "q r" s, $name a, $empty);"#;
    for (written, expanded) in [
        ("$a ${a}b $(a) ${$name} <$empty>", "1 1b 1 1 <>"),
        ("$unset ${unset} $ $$a $?", "$unset ${unset} $ $$a $?"),
        ("${a-4} ${unset-4} ${unset-$a} <${empty-4}>", "1 4 1 <>"),
        ("${list[0]} ${list[$a]} <${list[9]}> $a[0]", r#"p "q r" <> 1[0]"#),
        (r#"'$a' "'$a'" "\$a" /* $a */"#, r#"'$a' "'1'" "\$a" /* $a */"#),
        (r#"$q "$q""#, r#""x y" "\"x y\"""#),
        ("$(add $a $(sub $i $a))", "$(add 1 $(sub $i 1))"),
    ] {
        assert_eq!(configs(&format!("{defined} Print({written})")), [expanded]);
    }
}

#[test]
fn definitions_hold_throughout_their_scope() {
    assert_eq!(configs("Print($a); define($a $b, $b $c, $c 2)"), ["2"]);
    assert_eq!(configs("define($a 1); { define($a x$a); Print($a) }; Print($a)"), ["1", "x1"]);
    assert_eq!(configs("define($a 1); { define($b $a, $a 2, $c $a); Print($b$c) }"), ["12"]);
    assert_eq!(configs("define ($a ${a-5}) Print($a)"), ["5"]);
}

#[test]
fn a_class_sees_the_variables_of_its_definition_not_of_its_use() {
    let text = "{ $a | elementclass A { Print($a $z) }; { $a, $z | A }(2, 3) }(1)";
    assert_eq!(configs(text), ["1 $z"]);
}

#[test]
fn the_command_line_overrides_only_global_definitions() {
    let source = Source::new("t", "define($a 1, $b $a); Print($a $b $c); { $a | Print($a) }(7)");
    let overrides = [("a", "4"), ("c", "6"), ("a", "5")].map(|(n, v)| (n.into(), v.into()));
    let mut graph = lang::parse(&source, &overrides, &is_class).unwrap();
    assert_eq!([&graph.elements[0].config, &graph.elements[1].config], ["5 5 6", "7"]);
    graph.variables.sort();
    assert_eq!(
        graph.variables,
        [("a", "5"), ("b", "5"), ("c", "6")].map(|(n, v)| (n.into(), v.into()))
    );
}

#[test]
fn arguments_point_at_what_was_written() {
    let graph =
        parse("{ __REST__ $r | Print( é /* c */ 1,\n $r,\n x${unset-yy}z, ,last, ) }(A, B)");
    let found: Vec<_> = (graph.elements[0].arguments.iter())
        .map(|argument| (argument.text.as_str(), argument.span.text(), argument.span.line()))
        .collect();
    let expected = [
        ("é 1", "é /* c */ 1", 1),
        ("A", "$r", 2),
        ("B", "$r", 2),
        ("xyyz", "x${unset-yy}z", 3),
        ("", "", 3),
        ("last", "last", 3),
    ];
    assert_eq!(found, expected);
}
