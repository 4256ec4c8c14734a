//! Elements without ports that steer or describe a run, and the locks and clocks that have no effect.

use std::time::Duration;

use crate::{error, rig, rig_on};

#[test]
fn a_worker_that_is_lacking_is_a_warning_and_a_manager_stays_where_it_reads_all() {
    let mut rig = rig_on(2, "s :: InfiniteSource(LIMIT 2) -> c :: Counter -> Discard; t :: InfiniteSource(LIMIT 1) -> d :: Counter -> Discard;
        m :: DriverManager(wait 1, print $(c.count) $(d.count)); StaticThreadSched(s 0/3, m 15)");
    assert!(rig.printed().contains("there is no worker 3, so `s` runs on worker 1"));
    rig.run();
    assert_eq!([rig.printed(), rig.read("c.home_thread")], ["2 1\n", "1"]);
}

#[test]
fn one_handler_of_several_elements_is_added_averaged_and_written() {
    let mut rig = rig_on(2, "a :: Feed -> x :: AverageCounter -> Discard; b :: Feed -> y :: AverageCounter(LINK_FCS false) -> Discard;
        h :: HandlerAggregate(ELEMENT x, ELEMENT y); StaticThreadSched(b 1)");
    rig.feed("a", [[0; 60]; 2]);
    rig.feed("b", [[0; 60]]);
    assert_eq!(
        ["h.add link_count", "h.avg count", "h.add time"].map(|it| rig.read(it)),
        ["1984", "1.5", "0.002"]
    );
    rig.write("h.write", "reset");
    assert_eq!(rig.read("h.add count"), "0");
    assert!(error("HandlerAggregate(ELEMENT nobody)").contains("`nobody`"));
}

#[test]
fn an_average_counter_waits_for_its_threshold_and_ends_at_its_maximum() {
    let mut rig = rig("TimedSource(100ms, LIMIT 30, STOP true) -> a :: AverageCounter(MAX 1) -> b :: AverageCounter(THRESHOLD 10)
        -> c :: AverageCounter(THRESHOLD 11) -> Discard");
    rig.run();
    assert_eq!(
        ["a.count", "a.time", "b.count", "c.count"].map(|it| rig.read(it)),
        ["10", "0.9", "19", "0"]
    );
}

#[test]
fn scripts_round_and_count() {
    let mut rig = rig(
        "Script(print $(avg 5 10 2) $(avg 1 2.0) $(count 5 0 2) $(popcount 5 0 2) $(gt_vec 5 0 2 7) $(ceil 1.2) $(round -1.5) $(floor -1.5), stop)",
    );
    rig.run();
    assert_eq!(rig.printed(), "5 1.5 3 2 1 2 -2 -2\n");
}

#[test]
fn locks_and_clocks_pass_packets_by_their_own_ports() {
    let mut rig = rig("SpinlockInfo(l); JiffieClock(MINPRECISION 1000); ClickyInfo(STYLE a { b }); BalancedThreadSched(500);
        a :: Feed -> p :: PathSpinlock(l) -> TSCClock(READY_CALL s.run) -> x :: Collect; s :: Script(TYPE PASSIVE, print \"ready\");
        b :: Feed -> [1]p[1] -> Queue -> SpinlockAcquire(l) -> Unqueue -> SpinlockRelease(l) -> y :: Collect");
    rig.feed("a", [b"a"]);
    rig.feed("b", [b"b"]);
    rig.run_for(Duration::ZERO);
    assert_eq!(
        (rig.take("x"), rig.take("y"), rig.printed()),
        (vec![b"a".to_vec()], vec![b"b".to_vec()], "ready\n".into())
    );
}

#[test]
fn messages_inform_warn_or_refuse() {
    let printed = rig("Message(hello); Message(careful, WARNING)").printed();
    assert!(
        printed.contains("warning: Message: careful") && printed.ends_with("hello\n"),
        "{printed}"
    );
    assert!(error("Message(\"not yet\", ERROR)").contains("not yet"));
    assert!(error("Idle -> Error(why) -> Idle").contains("why"));
}

#[test]
fn a_seed_makes_every_workers_packets_repeatable() {
    let packets = |seed| {
        let mut rig = rig_on(
            2,
            &format!(
                "RandomSeed({seed}); s :: RandomSource(20, 3, STOP true) -> out :: Collect; StaticThreadSched(s 1)"
            ),
        );
        rig.run();
        rig.take("out")
    };
    let first = packets(1);
    assert!(first == packets(1) && first != packets(2) && first[0] != first[1]);
    assert_eq!((first.len(), first[0].len()), (3, 20));
}

#[test]
fn a_watcher_stops_the_driver_when_a_source_has_ended() {
    let mut rig = rig("s :: InfiniteSource(LIMIT 500) -> d :: Discard; QuitWatcher(s)");
    rig.run();
    assert_eq!(rig.read("d.count"), "500");
}

#[test]
fn annotations_take_names_that_may_be_checked_for_overlap() {
    let mut rig = rig(
        "in :: Feed -> Paint(9, COLOUR) -> out :: Collect; AnnotationInfo(COLOUR 40 1, OTHER PAINT, CHECK_OVERLAP COLOUR OTHER)",
    );
    rig.feed("in", [b"a"]);
    assert_eq!(rig.take_with("out", |it| it.annotations()[40]), [9]);
    assert!(error("AnnotationInfo(A 14 4, CHECK_OVERLAP A PAINT)").contains("overlap"));
    assert!(
        error("AnnotationInfo(PAINT 3 1)").contains("new name")
            && error("AnnotationInfo(A 47 2)").contains("pass the end")
    );
}

#[test]
fn a_progress_bar_follows_its_handlers() {
    let mut rig = rig(
        "s :: TimedSource(1, LIMIT 4) -> Discard; p :: ProgressBar(s.count, s.limit, UPDATE 2.5, BANNER work)",
    );
    rig.run_for(Duration::from_secs(3));
    let line = rig.printed();
    assert!(
        line.starts_with("\rwork  50% |***************    ") && line.ends_with(" 2 00:02 ETA"),
        "{line:?}"
    );
    rig.write("p.mark_done", "");
    assert!(rig.printed().contains("100%"));
}

#[test]
fn an_interface_after_an_address_gives_its_ethernet_address() {
    let mut rig = rig(
        "AddressInfo(me 10.0.0.7 lo); in :: Feed -> IPEncap(9, me, me) -> EtherEncap(1, me, me) -> out :: Collect",
    );
    rig.feed("in", [b"a"]);
    let frame = rig.take("out").remove(0);
    assert_eq!((&frame[..6], &frame[26..30]), (&[0; 6][..], &[10, 0, 0, 7][..]));
}

#[test]
fn printing_names_the_worker_and_the_link() {
    let mut rig = rig_on(
        2,
        "in :: Feed -> Print(x, 0, CPU true) -> MarkMACHeader -> MarkIPHeader(14) -> IPPrint(ETHER true, TIMESTAMP false) -> Discard; StaticThreadSched(in 1)",
    );
    rig.feed("in", [engine::testing::PacketBuilder::udp("1.0.0.1:5", "2.0.0.2:6").frame()]);
    assert_eq!(
        rig.printed(),
        "x(1):   42\n02-00-00-00-00-01 > 02-00-00-00-00-02: 1.0.0.1.5 > 2.0.0.2.6: udp 8\n"
    );
}
