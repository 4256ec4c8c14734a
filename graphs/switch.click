// A learning Ethernet switch between three DPDK ports.
//
//   detent run --dpdk -l 1 -- graphs/switch.click -h switch.table
//
// For another port, add a line like the last. With several workers, each polls
// its own queues and all share one table. There is no spanning tree, so the
// network must have no loop.

define($PORT0 0, $PORT1 1, $PORT2 2);
define($TIMEOUT 300);  // seconds for which a silent address is remembered
define($MTU 0);        // 9000 for jumbo frames; 0 for the usual 2,000

// One link, with counts of both directions: port0/rx.count, port0/tx.count.
elementclass Link { $port |
    input -> tx :: Counter -> ToDPDKDevice($port);
    FromDPDKDevice($port, MTU $MTU) -> rx :: Counter -> output;
}

switch :: EtherSwitch(TIMEOUT $TIMEOUT);

switch[0] -> port0 :: Link($PORT0) -> [0]switch;
switch[1] -> port1 :: Link($PORT1) -> [1]switch;
switch[2] -> port2 :: Link($PORT2) -> [2]switch;
