// Rules that send some traffic through a shaper or a NAT, by `visit`. A member of staff and a guest
// each send 1,000 packets a second to the Internet, for a second.
//
//   detent run --simtime graphs/visit.click -h staff.count -h guests.count -h tcam.counters

define($RULES graphs/visit.flows,
       $GUEST_RATE 100);    // packets a second

tcam  :: TCAM(RULES $RULES);
stage :: ModuleIdStage(tcam);

elementclass Sender { $from |
    RatedSource(DATA "hello", RATE 1000) -> UDPIPEncap($from, 5000, 198.51.100.7, 53)
        -> EtherEncap(0x0800, 02:00:00:00:00:01, 02:00:00:00:00:02) -> output;
}

Sender(10.1.0.1), Sender(10.2.0.1) -> FlowCache(tcam) -> stage;
stage[0] -> Classifier(TCAM tcam) -> stage;    // one pass for each module

// visit:0 and visit:1. The rule goes on when the packet is back.
stage[2] -> Queue(20) -> RatedUnqueue($GUEST_RATE) -> stage;
stage[3] -> CheckIPHeader(14) -> IPRewriter(pattern 203.0.113.1 1024-65535 - - 0 0) -> stage;

stage[1] -> MarkIPHeader(14) -> marked :: IPClassifier(ip dscp 8, -);
marked[0] -> guests :: Counter -> Discard;
marked[1] -> staff :: Counter -> Discard;

DriverManager(wait 1s, stop);
