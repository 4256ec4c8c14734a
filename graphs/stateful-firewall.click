// A transparent, stateful firewall between two Linux interfaces. Hosts inside may open any connection, in
// IPv4 or IPv6. Hosts outside may answer them, and open only what OPEN describes.
//
//   sudo detent run graphs/stateful-firewall.click INSIDE=eth0 OUTSIDE=eth1 \
//       OPEN="dst host 192.0.2.10 and dst tcp port 443"
//
// The interfaces must be up, and should have no address in Linux. ARP and neighbour discovery cross freely;
// tagged frames and all else are dropped. With `-j 2 OUTSIDE_WORKER=1` each interface has a worker. The
// handler `connections.table` lists the connections, which outlast a reload.

define($INSIDE eth0, $OUTSIDE eth1, $OPEN none, $OUTSIDE_WORKER 0);

// Splits what a device receives: sound IP to output 0, and what finds neighbours to output 1.
elementclass Receive { $device |
    from :: FromDevice($device, PROMISC true) -> kind :: Classifier(
        12/0800,
        12/0806,
        12/86dd 20/3aff 54/85, 12/86dd 20/3aff 54/86,   // ICMPv6 that no router has forwarded: solicitations
        12/86dd 20/3aff 54/87, 12/86dd 20/3aff 54/88,   //   and advertisements, of routers and of neighbours.
        12/86dd,
        -);
    kind[0] -> CheckIPHeader(14) -> output;
    kind[1, 2, 3, 4, 5] -> [1]output;
    kind[6] -> CheckIP6Header(OFFSET 14) -> output;
    kind[7] -> Discard;
}

from_inside :: Receive($INSIDE);
from_outside :: Receive($OUTSIDE);
to_inside :: ToDevice($INSIDE);
to_outside :: ToDevice($OUTSIDE);
StaticThreadSched(from_outside/from $OUTSIDE_WORKER);

// Each argument says what may open a connection from the input of that number.
connections :: ConnTracker(all, $OPEN);

from_inside -> [0]connections[0] -> to_outside;
from_outside -> [1]connections[1] -> to_inside;
from_inside[1] -> to_outside;
from_outside[1] -> to_inside;
