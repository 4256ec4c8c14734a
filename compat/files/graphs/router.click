// An IPv4 router between two Linux interfaces. It speaks ARP, answers pings, fragments, and
// reports errors by ICMP.
//
//   sudo detent run graphs/router.click IF0=eth0 IF1=eth1
//
// The interfaces must be up, and should have no address in Linux: the router has its own.
// To use DPDK ports instead, change FromDevice and ToDevice to FromDPDKDevice and ToDPDKDevice.

define(
    $IF0 eth0,  $ADDR0 10.0.0.1/24,  $MAC0 02:00:00:00:00:01,  $MTU0 1500,
    $IF1 eth1,  $ADDR1 10.0.1.1/24,  $MAC1 02:00:00:00:01:01,  $MTU1 1500
);

AddressInfo(side0 $ADDR0 $MAC0, side1 $ADDR1 $MAC1);

// One interface. The input takes routed packets. Output 0 gives what arrived and output 1 the
// router's own error messages, both to be routed.
elementclass Interface { $device, $self, $mtu, $colour |
    out :: ToDevice($device);
    arp :: ARPQuerier($self) -> out;

    FromDevice($device)
        -> HostEtherFilter($self)
        -> kind :: Classifier(12/0806 20/0001, 12/0806 20/0002, 12/0800, -);
    kind[0] -> ARPResponder($self) -> out;
    kind[1] -> [1]arp;
    kind[2] -> Paint($colour) -> Strip(14) -> CheckIPHeader -> output;
    kind[3] -> Discard;

    input
        -> DropBroadcasts
        -> back :: PaintTee($colour)
        -> options :: IPGWOptions($self)
        -> FixIPSrc($self)
        -> ttl :: DecIPTTL
        -> split :: IPFragmenter($mtu)
        -> arp;
    back[1] -> ICMPError($self, redirect, host) -> [1]output;
    options[1] -> ICMPError($self, parameterproblem) -> [1]output;
    ttl[1] -> ICMPError($self, timeexceeded) -> [1]output;
    split[1] -> ICMPError($self, unreachable, needfrag, PMTU $mtu) -> [1]output;
}

if0 :: Interface($IF0, side0, $MTU0, 1);
if1 :: Interface($IF1, side1, $MTU1, 2);

routes :: RadixIPLookup(
    side0:ip/32 0,
    side1:ip/32 0,
    side0:ipnet 1,
    side1:ipnet 2,
    0.0.0.0/0 3  // For a default route, write a gateway and an interface: 0.0.0.0/0 10.0.1.254 2
);

if0[0, 1], if1[0, 1] -> routes;
routes[1] -> if0;
routes[2] -> if1;
routes[3] -> DropBroadcasts -> ICMPError(side0, unreachable, net) -> routes;

// Packets for the router itself. A reply loses its colour, or it would draw a redirect.
routes[0] -> IPReassembler -> local :: Classifier(9/01, 9/11, -);  // ICMP, UDP, other
local[0] -> ICMPPingResponder -> Paint(0) -> routes;
local[1] -> ICMPError(side0, unreachable, port) -> routes;
local[2] -> Discard;
