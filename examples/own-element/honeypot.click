tcam  :: TCAM(RULES acl.flows);
stage :: ModuleIdStage(tcam);

InfiniteSource(LIMIT 4, STOP true) -> turn :: RoundRobinSwitch;
turn[0] -> UDPIPEncap(192.0.2.1, 1000, 192.0.2.2, 53) -> frame :: EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2);
turn[1] -> UDPIPEncap(192.0.2.1, 1000, 192.0.2.2, 161) -> frame -> stage;

stage[0] -> Classifier(TCAM tcam) -> pot :: Honeypot(1) -> stage;
pot[1]   -> ToIPSummaryDump(-, FIELDS dport aggregate, HEADER false);
stage[1] -> Discard;
