// A load balancer between two Linux interfaces. Clients address PORT of PUBLIC, and each of their TCP or UDP
// flows goes to one of the BACKENDS, which see the client's own address.
//
//   sudo detent run -u lb.sock graphs/load-balancer.click FRONT=eth0 BACK=eth1 \
//       PUBLIC=192.0.2.2/24 GATEWAY=192.0.2.1 PORT=80 BACKENDS="10.0.0.11, 10.0.0.12:8080, 10.0.0.13 2"
//   sudo detent ctl --socket lb.sock write balancer.add 10.0.0.14
//   sudo detent ctl --socket lb.sock write balancer.drain 10.0.0.11
//   sudo detent ctl --socket lb.sock read balancer.backends
//
// The interfaces must be up, and should have no address in Linux: the balancer has its own. Backends use
// PRIVATE as their default route. With `-j 2 BACK_WORKER=1` each interface has a worker.

define(
    $FRONT eth0,  $PUBLIC 192.0.2.2/24,  $FRONT_MAC 02:00:00:00:01:01,  $GATEWAY 192.0.2.1,
    $BACK eth1,   $PRIVATE 10.0.0.1/24,  $BACK_MAC 02:00:00:00:00:01,   $BACK_WORKER 0,
    $PORT 80,  $BACKENDS 10.0.0.11,  $MTU 1500
);

AddressInfo(public $PUBLIC $FRONT_MAC, private $PRIVATE $BACK_MAC);

// One interface. The input takes IP packets with their next hop, and the output gives what arrived.
// Only a first fragment has ports, so packets are balanced whole and cut up again afterwards.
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

front :: Interface($FRONT, public);
back :: Interface($BACK, private);
StaticThreadSched(back/from $BACK_WORKER);

routes :: StaticIPLookup(private:ipnet 0, public:ipnet 1, 0.0.0.0/0 $GATEWAY 1);
routes[0] -> back;
routes[1] -> front;

balancer :: LoadBalancer(public:$PORT, $BACKENDS);
front -> IPFilter(deny src net private, allow all) -> [0]balancer;
back -> [1]balancer;
balancer[0, 1] -> forward :: DecIPTTL -> routes;

// What is of no flow: errors about flows, such as a path's MTU, and pings. Nothing else is routed.
balancer[2] -> other :: IPClassifier(icmp type echo and dst host public or private, icmp);
other[0] -> ICMPPingResponder -> routes;
other[1] -> ICMPRewriter(balancer, HIDE_SOURCE true) -> forward;
