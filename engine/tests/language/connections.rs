use crate::{names, parse, wires};

#[test]
fn anonymous_elements_are_numbered_by_position() {
    assert_eq!(names("Idle -> Null -> n :: Null -> Null"), "Idle@1 Null@2 n Null@4");
    assert_eq!(names("x, y :: Idle; Idle"), "x y Idle@3");
    assert_eq!(
        names("Idle@2 :: Idle; Idle; Idle; x :: Idle; Idle"),
        "Idle@2 Idle@3 Idle@4 x Idle@5"
    );
}

#[test]
fn a_group_takes_three_numbers_before_the_rest_of_its_list() {
    assert_eq!(names("Idle -> (-> Null ->) -> Idle"), "Idle@1 Null@5 Idle@6");
    assert_eq!(names("Idle => x :: Idle, (-> Null)"), "Idle@1 Null@5 x");
}

#[test]
fn arrows_pair_ports() {
    for (text, expected) in [
        ("a [1] -> [2] b [3] -> c", "a1>2b b3>0c"),
        ("a -> b c -> d", "a0>0b c0>0d"),
        ("a -> b; a -> b", "a0>0b"),
        ("a, b [1] -> [2] c", "a0>2c b1>2c"),
        ("a -> b, [1] c", "a0>0b a0>1c"),
        ("a => b, c, d", "a0>0b a1>0c a2>0d"),
        ("a, b => c", "a0>0c b0>1c"),
        ("a => b", "a0>0b"),
        ("a [0] => b, c", "a0>0b a0>0c"),
        ("a [1-2, 0] => b, c, d", "a0>0d a1>0b a2>0c"),
        ("a [2,] => b, c", "a2>0b a3>0c"),
        ("a [], b => c, [1] c, d", "a0>0c a1>1c b0>0d"),
        ("a [0, 1,] => b", "a0>0b a1>1b"),
        ("a [010] -> [0x10] b", "a8>16b"),
        ("a, e :: Idle -> b", "a0>0b e0>0b"),
    ] {
        assert_eq!(wires(text), expected, "{text}");
    }
}

#[test]
fn groups_leave_only_their_connections() {
    for (text, expected) in [
        ("a -> (input -> output) -> b", "a0>0b"),
        ("a -> (->) -> (-> (->) ->) -> b", "a0>0b"),
        ("a => ([0] -> [0]; [1] -> c ->) -> b", "a0>0b a1>0c c0>0b"),
        ("a => ([0] -> [1]; [1] -> [0]) => b", "a0>1b a1>0b"),
        ("a => (=> b, c =>) => d", "a0>0b a1>0c b0>0d c0>1d"),
        ("a => (-> b), (-> e :: Idle); e -> c", "a0>0b a1>0e e0>0c"),
    ] {
        assert_eq!(wires(text), expected, "{text}");
    }
}

#[test]
fn input_and_output_are_ordinary_names_at_file_scope() {
    assert_eq!(wires("input :: Idle -> output :: Idle; output -> a"), "input0>0output output0>0a");
}

#[test]
fn an_unknown_identifier_becomes_an_element_of_that_class() {
    let graph = parse("Idle -> Qeueu");
    assert_eq!(
        (&*graph.elements[1].class, graph.elements[1].class_span.text()),
        ("Qeueu", "Qeueu")
    );
}

/// Click refuses this, but a file may come from a Click that lacks one of our classes.
#[test]
fn an_element_may_take_a_built_in_class_name_with_a_warning() {
    let graph = parse("Queue :: Idle; Queue -> Idle");
    assert_eq!((graph.elements.len(), graph.warnings.len()), (2, 1));
}

#[test]
fn the_flat_text_is_clicks_and_parses_to_itself() {
    let flat = parse("s :: Idle => { -> Print(x) -> }, [1] t :: Idle -> t; t [1] -> s").to_string();
    let expected = "s :: Idle;\nt :: Idle;\n@2/Print@1 :: Print(x);\n\n\
                    t [1] -> s\n    -> @2/Print@1\n    -> t\n    -> t;\ns [1] -> [1] t;\n";
    assert_eq!(flat, expected);
    assert_eq!(parse(&flat).to_string(), flat);
}
