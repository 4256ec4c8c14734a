//! Expected values are what Click 2.1 prints for the same graphs, except at Detent's own limits.

use std::time::Duration;

use crate::{error, rig};

/// What a graph prints until it stops the driver, with a `|` for each line's end.
#[track_caller]
fn printed(graph: &str) -> String {
    let mut rig = rig(graph);
    rig.run();
    rig.printed().replace('\n', "|")
}

#[test]
fn calls_calculate_as_in_click() {
    let mut rig = rig("s :: Script(TYPE PASSIVE)");
    for (call, value) in [
        ("add 10 0x5 2", "17"),
        ("add 1.5 1.5", "3"),
        ("sub 3", "3"),
        ("mul 1e20 3", "3e+20"),
        ("div 1 3", "0.333333333333"),
        ("div 1 0", "inf"),
        ("idiv 7.5 2", "3"),
        ("mod -7 3", "-1"),
        ("rem 7.5 2", "1.5"),
        ("min 1 2.5", "1"),
        ("abs -2.5", "2.5"),
        ("eq 1 1.0", "true"),
        ("lt 10 9", "false"),
        ("lt 10x 9", "true"),
        ("nand true no", "true"),
        ("if false a b", "b"),
        ("in a b \"a\"", "true"),
        ("length \"ab\"", "4"),
        ("sprintf \"%05x|%-3d|%.2f\" 127 3 2.5", "0007f|3  |2.50"),
        ("writable s.step s.add", "false"),
    ] {
        assert_eq!(rig.read(&format!("s.{call}")), value, "{call}");
    }
    for (name, operands) in
        [("idiv", "1 0"), ("add", "1s"), ("sprintf", "%99999999d 1"), ("random", "0")]
    {
        assert!(rig.router().read_handler(&format!("s.{name}"), operands).is_err(), "{name}");
    }
}

#[test]
fn print_removes_the_quotes_that_were_written_but_not_those_of_values() {
    let graph = r#"DriverManager(set x "q r", setq y "q r", print "a" $x, print "<$y>", print '$x', printn 1, print get y)"#;
    assert_eq!(printed(graph), r#"a "q r"|<q r>|$x|1q r|"#);
}

#[test]
fn scripts_call_themselves_and_each_other() {
    let graph = "
        fib :: Script(TYPE PASSIVE, goto more $(gt $1 1), return $1,
            label more, return $(add $(run $(sub $1 1)) $(other.run $(sub $1 2))));
        other :: Script(TYPE PASSIVE, return $(fib.run $1));
        DriverManager(print fib.run 10)";
    assert_eq!(printed(graph), "55|");
}

#[test]
fn endless_loops_and_recursion_end_with_a_located_warning() {
    for (script, limit) in [("label a, goto a", "1000 jumps"), ("write run, write run", "32 deep")]
    {
        let printed = printed(&format!("\nScript({script}); DriverManager(wait 1s)"));
        assert!(printed.contains(limit) && printed.contains("test.click:2"), "{printed}");
    }
}

#[test]
fn exported_variables_and_proxies_are_handlers() {
    let mut rig = rig("e :: Script(TYPE PASSIVE, export n 4, set n $(add $n $1));
        p :: Script(TYPE PROXY, goto error $(eq $0 bad), return $0/$write/$#/$2)");
    rig.write("e.run", "3");
    assert_eq!(
        [rig.read("e.n"), rig.read("p.any a b"), rig.read("p.add 1 1")],
        ["7", "any/false/2/b", "2"]
    );
    assert!(rig.router().write_handler("p.bad", "").is_err());
    assert!(rig.router().read_handler("e.cat", "/dev/null").is_err());
}

#[test]
fn a_stop_request_is_one_step_of_the_driver_manager() {
    let graph = r#"DriverManager(wait 9s, print "a", pause 2, print $(now));
        Script(wait 1s, write stop, print "b", wait 1s, write stop, wait 1s, stop)"#;
    assert_eq!(printed(graph), "b|a|1000000003.000000|");
}

#[test]
fn a_step_runs_the_other_script_before_the_next_instruction() {
    let graph = r#"a :: Script(pause, print "1", wait 5s, print "3");
        DriverManager(wait 1s, write a.step, print "2", write a.step, print "4", wait 9s)"#;
    assert_eq!(printed(graph), "1|2|3|4|");
}

#[test]
fn a_packet_script_chooses_each_packets_output() {
    let mut rig = rig("in :: Feed -> s :: Script(init n -1, set n $(add $n 1), goto exit $(eq $n 3), return $(mod $n 3))
        -> a :: Collect; s[1] -> b :: Collect");
    rig.feed("in", [[0], [1], [2], [3], [4]]);
    assert_eq!((rig.take("a"), rig.take("b")), (vec![vec![0]], vec![vec![1], vec![4]]));
    assert_eq!(rig.drops("refused by script"), 2);
}

#[test]
fn a_signal_script_listens_until_it_exits() {
    let mut rig =
        rig("Script(TYPE SIGNAL HUP, init n 0, set n $(add $n 1), print $n, goto exit $(eq $n 2))");
    assert_eq!(
        [2, 1, 1, 1].map(|signal| rig.router().offer_signal(signal)),
        [false, true, true, false]
    );
    assert_eq!(rig.printed(), "1\n2\n");
}

#[test]
fn a_script_sees_a_new_config_at_once() {
    let graph = "Idle -> p :: Paint(1) -> Discard; DriverManager(write p.config 7, print p.color)";
    assert_eq!(printed(graph), "7|");
}

#[test]
fn mistakes_are_found_before_the_graph_runs() {
    for (graph, expected) in [
        ("Script(\nprnit 1)", "`print`"),
        ("Script(label again,\ngoto agian)", "`again`"),
        ("Script(\nwait soon)", "expected a time"),
        ("Script(\nTYPE SIGNAL NOPE)", "no signal `NOPE`"),
        ("AddressInfo(a 1.0.0.1,\nb 1.0.0.256)", "expected an address"),
        ("PortInfo(a 1,\nb)", "its port"),
        ("StaticThreadSched(\nnobody 0)", "`nobody`"),
        ("i :: Idle; ScheduleInfo(\ni 0)", "above 0"),
        ("ControlSocket(\nUDP, 1)", "TCP or UNIX"),
    ] {
        let error = error(graph);
        assert!(error.contains("test.click:2") && error.contains(expected), "{error}");
    }
}

#[test]
fn shares_multiply_through_compounds_and_names_reach_earlier_elements() {
    let mut rig = rig("c :: { s :: InfiniteSource(LIMIT 1) -> output; ScheduleInfo(s 0.5) }
        -> UDPIPEncap(here, web, here:bcast, 1) -> out :: Collect;
        ScheduleInfo(c 4); AddressInfo(here 10.0.0.1/8); PortInfo(web 80)");
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.read("c/s.tickets"), "2048");
    assert_eq!(rig.take("out")[0][12..22], [10, 0, 0, 1, 10, 255, 255, 255, 0, 80]);
}
