// A VXLAN gateway between two Linux interfaces. It joins the Ethernet on INSIDE to a network whose
// other endpoints it reaches through OUTSIDE.
//
//   sudo detent run graphs/tunnel.click INSIDE=eth0 OUTSIDE=eth1 LOCAL=192.0.2.2/24 REMOTE=192.0.2.3
//
// The interfaces must be up, and should have no address in Linux: the gateway has its own. With a
// control socket, `detent ctl write tunnels.add 192.0.2.4` adds an endpoint, and `tunnels.table`
// and `tunnels.stations` show them. `detent doc GRETunnel` and `GTPTunnel` have the other kinds.

define(
    $INSIDE eth0,
    $OUTSIDE eth1,  $LOCAL 192.0.2.2/24,  $MAC 02:00:00:00:01:01,  $GATEWAY 192.0.2.1,  $MTU 1500,
    $REMOTE 192.0.2.3,  $VNI 100
);

AddressInfo(self $LOCAL $MAC);

tunnels :: VXLANTunnel(self, $REMOTE, VNI $VNI, MTU $MTU);

out :: ToDevice($OUTSIDE);
arp :: ARPQuerier(self) -> out;
routes :: StaticIPLookup(self:ipnet 0, 0.0.0.0/0 $GATEWAY 0) -> IPFragmenter($MTU) -> arp;

// Into the tunnels. A host whose packet does not fit is told so through output 1.
FromDevice($INSIDE) -> tunnels -> routes;

// Out of them.
FromDevice($OUTSIDE)
    -> HostEtherFilter(self)
    -> kind :: Classifier(12/0806 20/0001, 12/0806 20/0002, 12/0800, -);
kind[0] -> ARPResponder(self) -> out;
kind[1] -> [1]arp;
kind[2] -> Strip(14) -> CheckIPHeader -> IPReassembler -> mine :: IPClassifier(dst host self and icmp type echo, -);
kind[3] -> Discard;

mine[0] -> ICMPPingResponder -> routes;
mine[1] -> [1]tunnels[1] -> ToDevice($INSIDE);
