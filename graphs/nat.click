// A NAT gateway between two Linux interfaces. Hosts inside share one public address for TCP, UDP
// and pings, and ICMP errors find their way back to them.
//
//   sudo detent run graphs/nat.click INSIDE=eth0 OUTSIDE=eth1 PUBLIC=192.0.2.2/24 GATEWAY=192.0.2.1
//
// The interfaces must be up, and should have no address in Linux: the gateway has its own. Hosts
// inside use PRIVATE as their default route. The handlers `flows.tcp_table`, `flows.udp_table` and
// `pings.table` list the mappings, which outlast a reload. With `-j 2 OUTSIDE_WORKER=1` each
// interface has a worker. INBOUND="pattern - - 10.0.0.9 - 1 0" sends new flows from outside to that host.

define(
    $INSIDE eth0,   $PRIVATE 10.0.0.1/24,  $INSIDE_MAC 02:00:00:00:00:01,
    $OUTSIDE eth1,  $PUBLIC 192.0.2.2/24,  $OUTSIDE_MAC 02:00:00:00:01:01,
    $GATEWAY 192.0.2.1,  $MTU 1500,  $CAPACITY 262144,  $INBOUND drop,  $OUTSIDE_WORKER 0
);

AddressInfo(private $PRIVATE $INSIDE_MAC, public $PUBLIC $OUTSIDE_MAC);

// One interface. The input takes IP packets with their next hop, and the output gives what arrived.
// Only a first fragment has ports, so packets are translated whole and cut up again afterwards.
elementclass Interface { $device, $self |
    out :: ToDevice($device);
    arp :: ARPQuerier($self) -> out;

    from :: FromDevice($device)
        -> HostEtherFilter($self)
        -> kind :: Classifier(12/0806 20/0001, 12/0806 20/0002, 12/0800, -);
    kind[0] -> ARPResponder($self) -> out;
    kind[1] -> [1]arp;
    kind[2] -> DropBroadcasts -> Strip(14) -> CheckIPHeader -> IPReassembler -> output;
    kind[3] -> Discard;

    input -> IPFragmenter($MTU) -> arp;
}

inside :: Interface($INSIDE, private);
outside :: Interface($OUTSIDE, public);
StaticThreadSched(outside/from $OUTSIDE_WORKER);

routes :: StaticIPLookup(private:ipnet 0, public:ipnet 1, 0.0.0.0/0 $GATEWAY 1);
routes[0] -> inside;
routes[1] -> outside;

// Input 0 maps new flows, and input 1 admits replies, and what INBOUND lets in.
// Output 0 leads out, and output 1 in.
IPRewriterPatterns(masquerade public 1024-65535 - -);
flows :: IPRewriter(pattern masquerade 0 1, $INBOUND, MAPPING_CAPACITY $CAPACITY);
pings :: ICMPPingRewriter(pattern masquerade 0 1, pass 2, MAPPING_CAPACITY flows);

flows[0], pings[0] -> routes;
flows[1], pings[1] -> inward :: DecIPTTL -> routes;
pings[2] -> respond :: ICMPPingResponder -> routes;

// From inside. Errors are raised before translation, while the packet still names its sender.
inside -> leaving :: IPClassifier(not src net private, dst host private or public, dst net private, -);
leaving[0], leaving[2] -> Discard;
leaving[1] -> respond;
leaving[3] -> outward :: DecIPTTL -> new :: IPClassifier(tcp or udp, icmp type echo, icmp);
outward[1] -> ICMPError(private, timeexceeded) -> routes;
new[0] -> flows;
new[1] -> pings;
new[2] -> errors :: ICMPRewriter(flows pings) -> StoreIPAddress(public, src) -> routes;
inward[1] -> ICMPError(public, timeexceeded) -> errors;

// From outside.
outside
    -> IPFilter(deny src net private, allow dst host public)
    -> answers :: IPClassifier(tcp or udp, icmp type echo or icmp type echo-reply, icmp);
answers[0] -> [1]flows;
answers[1] -> [1]pings;
answers[2] -> ICMPRewriter(flows pings) -> inward;
