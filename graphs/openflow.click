// An OpenFlow 1.3 switch. Its ports 1 and 2 are DPDK ports 0 and 1, or two Linux interfaces.
//
//   detent run --dpdk -l 1 -- graphs/openflow.click OPENFLOW=ptcp:6653
//   detent run graphs/openflow.click IF0=veth0 IF1=veth1 OPENFLOW=tcp:127.0.0.1:6653
//   ovs-ofctl -O OpenFlow13 dump-flows tcp:127.0.0.1:6653
//
// It starts with no flows, and so drops everything. For another port, add a line like the last.

define($OPENFLOW ptcp:6653);  // tcp:, ssl: or unix: to connect; ptcp:, pssl: or punix: to listen
define($KEYS "");             // for ssl: and pssl:, a folder made by `detent keys`
define($NAME "");             // the switch's name, if that folder has a key for each
define($SPIN false);          // whether the channel's thread never sleeps
define($INSECURE false);      // whether to allow plain TCP beyond loopback
define($PORT0 0, $PORT1 1);   // DPDK ports: numbers, PCI addresses or device names
define($MTU 0);               // theirs: 9000 for jumbo frames; 0 for the usual 2,000
define($DPID 0);              // the datapath ID; 0 for the address of port 1
define($FLOWS 1000000);       // the most flows
define($FLOW_CACHE 32768);    // the headers that each worker remembers; 0 for none

tables  :: FlowTables(DPID $DPID, CAPACITY $FLOWS, FLOW_CACHE $FLOW_CACHE, ${TABLE_ARGS-});
channel :: OpenFlowChannel(tables, "$OPENFLOW", KEYS $KEYS, NAME $NAME, INSECURE $INSECURE,
                           SPIN $SPIN);

// One port of the switch. Naming an interface chooses the second form.
elementclass Port { $number, $port |
    input -> tx :: ToDPDKDevice($port);
    rx :: FromDPDKDevice($port, MTU $MTU) -> FlowInput(tables, $number, DEVICE rx) -> output;
|| $number, $port, $interface |
    input -> tx :: ToDevice($interface);
    rx :: FromDevice($interface) -> FlowInput(tables, $number, INTERFACE $interface) -> output;
}

tables -> out :: FlowOutput(tables);

packet_out :: PacketOut(tables);
packet_out[0] -> out;     // the controller chose the port
packet_out[1] -> tables;  // it left that to the tables

out[0] -> packet_in :: PacketIn(tables);
out[1] -> port1 :: Port(1, $PORT0, ${IF0-}) -> tables;
out[2] -> port2 :: Port(2, $PORT1, ${IF1-}) -> tables;
