// A transparent IPv4 firewall between two Linux interfaces. It has no address of its own, and
// keeps no state: hosts inside may open any connection, and hosts outside may reach one server.
//
//   sudo detent run graphs/firewall.click INSIDE=eth0 OUTSIDE=eth1 NET=192.0.2.0/24 SERVER=192.0.2.10
//
// The interfaces must be up, and should have no address in Linux. ARP crosses freely. IPv6, tagged
// frames and all else are dropped. `detent doc IPClassifier` describes the patterns.

define($INSIDE eth0, $OUTSIDE eth1, $NET 192.0.2.0/24, $SERVER 192.0.2.10);

AddressInfo(inside $NET, server $SERVER);

// Splits what a device receives: sound IPv4 to output 0, and ARP to output 1.
elementclass Receive { $device |
    FromDevice($device, PROMISC true) -> kind :: Classifier(12/0800, 12/0806, -);
    kind[0] -> CheckIPHeader(14) -> output;
    kind[1] -> [1]output;
    kind[2] -> Discard;
}

from_inside :: Receive($INSIDE);
from_outside :: Receive($OUTSIDE);
to_inside :: ToDevice($INSIDE);
to_outside :: ToDevice($OUTSIDE);

from_inside[1] -> to_outside;
from_outside[1] -> to_inside;

// In each list, the first rule that matches decides.
from_inside -> outbound :: IPFilter(
    deny not src net inside,                  // A forged source.
    deny dst port 135 or 137 or 138 or 139 or 445,  // File sharing stays at home.
    allow all
) -> sent :: Counter -> to_outside;

from_outside -> inbound :: IPFilter(
    deny src net inside or 127.0.0.0/8,       // A forged source.
    deny not dst net inside,
    deny ip hl > 5,                           // Options, such as source routes.
    deny tcp and ip[6:2] & 0x1fff == 1,       // A fragment that could overwrite TCP's flags.
    allow ip[6:2] & 0x1fff > 0,               // Later fragments are of no use without their first.

    allow dst host server and (tcp dst port www or https or ssh),
    allow ack or rst,                         // TCP that opens no connection.
    allow (udp src port domain or ntp) and dst port >= 1024,
    allow icmp type echo-reply or unreachable or timeexceeded,
    allow dst host server and icmp type echo,
    deny all
) -> admitted :: Counter -> to_inside;
