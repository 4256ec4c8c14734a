use crate::{configs, names, parse, wires};

#[test]
fn a_scopes_own_elements_come_before_its_compounds() {
    assert_eq!(
        names("a :: { b :: { c :: Idle }; d :: Idle }; e :: { Idle }; g :: Idle"),
        "g a/d a/b/c e/Idle@1"
    );
    assert_eq!(
        names("elementclass A { Idle; { Null } } Idle; A"),
        "Idle@1 A@2/Idle@1 A@2/@2/Null@1"
    );
    assert_eq!(names("a, b :: { Idle }"), "a/Idle@1 b/Idle@1");
}

#[test]
fn connections_pass_through_input_and_output() {
    assert_eq!(wires("a -> k :: { -> x :: Null -> } -> b"), "a0>0k/x k/x0>0b");
    assert_eq!(wires("a, b => { [0] -> [1]; input [1] -> output } => c, d"), "a0>0d b0>0c");
    assert_eq!(wires("a, b -> { input -> output } -> c, d"), "a0>0c a0>0d b0>0c b0>0d");
}

#[test]
fn a_loop_made_only_of_tunnels_ends() {
    assert_eq!(wires("a -> k :: { -> } -> k -> b"), "a0>0b");
}

#[test]
fn a_synonym_names_the_element_but_not_its_class() {
    let element = &parse("elementclass Fifo Queue; Fifo(3)").elements[0];
    assert_eq!((&*element.name, &*element.class, &*element.config), ("Fifo@1", "Queue", "3"));
}

#[test]
fn classes_are_lexically_scoped_and_not_recursive() {
    assert_eq!(names("elementclass Queue { Queue } Queue"), "Queue@1/Queue@1");
    assert_eq!(names("{ elementclass Null { Idle } Null }; Null"), "Null@2 @1/Null@1/Idle@1");
}

#[test]
fn the_first_overload_that_fits_wins() {
    let class = "elementclass A { Print(none) || K $k | Print(key $k) || $x | Print(one $x)
                 || $x, __REST__ $r | Print($r) }";
    let uses = "A; A(K 1); A(L 1); A(1,); A(1, 2, 3)";
    assert_eq!(configs(&format!("{class} {uses}")), ["none", "key 1", "one L 1", "one 1", "2, 3"]);
}

#[test]
fn overloads_are_told_apart_by_their_ports() {
    let class = "elementclass A { -> one :: Idle || -> two :: Idle; [1] -> two }";
    assert_eq!(
        wires(&format!("{class} a -> x :: A; b, c => y :: A")),
        "a0>0x/one b0>0y/two c0>0y/two"
    );
}

#[test]
fn an_ellipsis_falls_back_on_the_earlier_class() {
    let text = "elementclass Queue { $a, $b | Print($b) || ... } Queue(1, 2); Queue(3)";
    assert_eq!(names(text), "Queue@2 Queue@1/Print@1");
    assert_eq!(configs(text), ["3", "2"]);
}

#[test]
fn keywords_bind_after_positionals_and_the_last_wins() {
    let text = "{ $a, K $k, __REST__ $r | Print($a|$k|$r) }(K 0, x, K 1, L 2, K 3)";
    assert_eq!(configs(text), ["K 0|3|x, L 2"]);
}

#[test]
fn a_bad_group_in_an_unused_class_does_no_harm() {
    assert_eq!(names("elementclass A { Idle -> (Idle) } Null"), "Null@1");
}
