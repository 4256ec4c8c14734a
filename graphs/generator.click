// Sends COUNT UDP packets to a capture file or a port, reports, and stops.
//
//   detent run graphs/generator.click 'TO=FILE udp.pcap'
//   detent run --dpdk -l 1 -- graphs/generator.click 'TO=PORT 0' RATE=0 COUNT=10000000
//
// Nothing leaves the machine unless TO names a port.

define($TO FILE /dev/null);  // FILE and a name, or PORT and a DPDK port
define($COUNT 10000);        // packets in all; -1 for no end
define($RATE 100000);        // packets a second; 0 for as many as possible
define($LENGTH 60);          // bytes in a frame, without its CRC
define($MTU 0);              // the port's MTU, for a LENGTH beyond 2,014
define($FLOWS 64);           // distinct pairs of UDP ports

// The default addresses are those that RFC 2544 sets aside for tests.
define($SRC_ETH 02:00:00:00:00:01, $SRC_IP 198.18.0.1);
define($DST_ETH 02:00:00:00:00:02, $DST_IP 198.19.0.1);

// The keyword in TO chooses one of these two.
elementclass Destination {
    FILE $file | input -> ToDump($file, SNAPLEN 0);
||
    PORT $port | input -> ToDPDKDevice($port, MTU $MTU);
}

source :: FastUDPFlows(RATE $RATE, LIMIT $COUNT, LENGTH $LENGTH,
                       SRCETH $SRC_ETH, SRCIP $SRC_IP, DSTETH $DST_ETH, DSTIP $DST_IP,
                       FLOWS $FLOWS, FLOWSIZE 0, STOP true)
    -> sent :: Counter
    -> Destination($TO);

DriverManager(pause, print "sent $(sent.count) packets, $(sent.byte_count) bytes");
