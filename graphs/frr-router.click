// An IPv4 router that takes its routes from Linux, so that FRR or any other routing daemon can
// feed it. The graph forwards. Linux sees only its own packets, on the interfaces dt0 and dt1.
//
//   sudo ip link set eth0 arp off; sudo ip link set eth1 arp off
//   sudo detent run graphs/frr-router.click IF0=eth0 IF1=eth1
//
// The interfaces must be up, and should have no address in Linux: dt0 and dt1 have them. Without
// `arp off`, Linux would answer for those on eth0 and eth1 too. Run the daemon on dt0 and dt1.
// `routes.table` shows what the graph has taken.
// To use DPDK ports instead, change FromDevice and ToDevice to FromDPDKDevice and ToDPDKDevice.

define(
    $IF0 eth0,  $ADDR0 10.0.0.1/24,  $MAC0 02:00:00:00:00:01,
    $IF1 eth1,  $ADDR1 10.0.1.1/24,  $MAC1 02:00:00:00:01:01,
    $MTU 1500
);

AddressInfo(side0 $ADDR0 $MAC0, side1 $ADDR1 $MAC1);

// One interface, and its twin in Linux. The input takes routed packets. The output gives what
// arrived for other hosts, and the router's own error messages, both to be routed.
elementclass Interface { $device, $twin, $address, $self |
    out :: ToDevice($device);
    arp :: ARPQuerier($self) -> out;
    FromHost($twin, $address, ETHER $self, MTU $MTU) -> out;
    host :: ToHost($twin);

    // ARP replies, IPv4 for a group, other IPv4, and the rest, such as ARP requests.
    FromDevice($device)
        -> HostEtherFilter($self)
        -> kind :: Classifier(12/0806 20/0002, 12/0800 0/01%01, 12/0800, -);
    kind[0] -> Tee => [1]arp, host;
    kind[1], kind[3] -> host;
    kind[2] -> CheckIPHeader(14) -> mine :: IPClassifier(dst host side0 or side1, -);
    mine[0] -> host;
    mine[1] -> Strip(14) -> output;

    input -> FixIPSrc($self) -> ttl :: DecIPTTL -> split :: IPFragmenter($MTU) -> arp;
    ttl[1] -> ICMPError($self, timeexceeded) -> output;
    split[1] -> ICMPError($self, unreachable, needfrag, PMTU $MTU) -> output;
}

if0 :: Interface($IF0, dt0, $ADDR0, side0);
if1 :: Interface($IF1, dt1, $ADDR1, side1);

if0, if1 -> routes :: LinuxIPLookup(dt0, dt1);
routes[0] -> if0;
routes[1] -> if1;
routes[2] -> ICMPError(side0, unreachable, net) -> routes;
