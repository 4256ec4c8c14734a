// A network tester. It sends COUNT stamped frames out of port OUT, measures those that come back on
// port IN, reports, and stops. Cable the device under test between the two.
//
//   detent run --dpdk -a PCI_ADDRESS -a PCI_ADDRESS -- graphs/tester.click RATE=1000000 SIZE=64

define($OUT 0, $IN 1);
define($RATE 100000);        // frames a second, or bits on the wire as in 10Gbps
define($COUNT 1000000);      // frames in all
define($SIZE 64);            // bytes in a frame, with its CRC
define($FLOWS 1024);         // distinct pairs of UDP ports
define($MTU 0);              // the ports' MTU, for a SIZE beyond 2,018
define($WORKERS 1);          // how many of the cores send; -1 for all

// The default addresses are those that RFC 2544 sets aside for tests.
define($SRC_ETH 02:00:00:00:00:01, $SRC_IP 198.18.0.1);
define($DST_ETH 02:00:00:00:00:02, $DST_IP 198.19.0.1);

source :: Generator($RATE, $COUNT, SIZE $SIZE, FLOWS $FLOWS, WORKERS $WORKERS,
                    SRCETH $SRC_ETH, SRCIP $SRC_IP, DSTETH $DST_ETH, DSTIP $DST_IP,
                    METER meter, LINGER 2s, STOP true)
    -> out :: ToDPDKDevice($OUT, MTU $MTU);

FromDPDKDevice($IN, MTU $MTU, HW_TIMESTAMP true) -> meter :: LatencyMeter(TIMESTAMP true);

DriverManager(pause,
    print "sent $(source.count) frames, $(source.achieved) a second; the port refused $(out.dropped)",
    print "received $(meter.count), lost $(meter.lost), reordered $(meter.reordered), duplicated $(meter.duplicates)",
    print "latency in ns: p50 $(meter.p50), p99 $(meter.p99), p99.9 $(meter.p99_9), p99.99 $(meter.p99_99), max $(meter.max)");
