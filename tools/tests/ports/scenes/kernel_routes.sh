# The lookups follow Linux's tables through every kind of change, and through an overrun.
for name in one two three; do host $name; done
ip address add 192.0.2.1/24 dev one
ip address add 198.51.100.1/24 dev two
ip address add 203.0.113.1/24 dev three
ip route add default via 192.0.2.9 metric 100

start -j 2 -e 'x :: TimedSource(1) -> r :: LinuxIPLookup(one, two, late, LOCAL true, BUFFER 20000);
    y :: TimedSource(1) -> r; StaticThreadSched(x 0, y 1); r[0, 1, 2, 3, 4] -> Discard;
    Idle -> six :: LinuxIP6Lookup(one, two); six[0, 1] -> Discard'
ctl() { "$DETENT" ctl -u control "$@"; }
reads() { test "$(ctl read "${@:2}")" = "$1"; }
leads() { await reads "$2" "${3:-r}.lookup" "$1"; }

reads "0 192.0.2.9" r.lookup 8.8.8.8 # Before any news.
leads 192.0.2.1 3
leads 203.0.113.5 4
ip route add default via 198.51.100.9 metric 50
leads 8.8.8.8 "1 198.51.100.9"
ip route add 10.1.0.0/16 nexthop via 192.0.2.7 nexthop via 198.51.100.7 weight 2
leads 10.1.0.1 "0 192.0.2.7 + 1 198.51.100.7 weight 2"
ip route add blackhole 10.2.0.0/16
leads 10.2.0.1 -1
ip route replace unreachable 10.2.0.0/16
leads 10.2.0.1 4
ip route add 10.3.0.0/16 via 192.0.2.3 table 7
ip route del default metric 50
leads 10.3.0.1 "0 192.0.2.9"
ip route prepend 10.2.0.0/16 via 192.0.2.2
leads 10.2.0.1 "0 192.0.2.2"

ip -6 route add 2001:db8::/32 via fe80::1 dev one
ip -6 route append 2001:db8::/32 via fe80::2 dev two
leads 2001:db8::1 "0 fe80::1 + 1 fe80::2" six
ip -6 route del 2001:db8::/32 via fe80::1 dev one
leads 2001:db8::1 "1 fe80::2" six

# Linux does not tell of the routes that go with a next-hop object, a link or an address.
ip nexthop add id 1 via 198.51.100.4 dev two
ip route add 10.4.0.0/16 nhid 1
leads 10.4.0.1 "1 198.51.100.4"
ip nexthop replace id 1 via 198.51.100.5 dev two
leads 10.4.0.1 "1 198.51.100.5"
ip nexthop del id 1
leads 10.4.0.1 "0 192.0.2.9"
ip link set two down
leads 10.1.0.1 "0 192.0.2.7"
leads 2001:db8::1 -1 six
host late
ip address add 100.64.0.1/24 dev late
ip route add 10.5.0.0/16 via 100.64.0.2
leads 10.5.0.1 "2 100.64.0.2"
ip address del 100.64.0.1/24 dev late
leads 10.5.0.1 "0 192.0.2.9"

before=$(ctl read r.route_count)
kill -STOP "$router"
(set +x; printf 'route add %s via 192.0.2.8\n' 172.16.{0..7}.{0..249}) >batch
echo "route del 10.1.0.0/16" >>batch
ip -batch batch
kill -CONT "$router"
await reads $((before + 1999)) r.route_count
leads 172.16.7.249 "0 192.0.2.8"
leads 10.1.0.1 "0 192.0.2.9"
test "$(ctl read r.overruns)" -gt 0
reads 0 r.unsupported
ip route add 10.6.0.0/16 via inet6 fe80::1 dev one
leads 10.6.0.1 4
reads 1 r.unsupported

# A successor has the whole table at once, and the old thread ends.
ctl write r.config 'late, two, one, LOCAL true'
reads "2 192.0.2.8" r.lookup 172.16.7.249
ip route del 172.16.7.249
leads 172.16.7.249 "2 192.0.2.9"
has_two_followers() { test "$(cat /proc/"$router"/task/*/comm | grep -cx routes)" = 2; }
await has_two_followers
stop
