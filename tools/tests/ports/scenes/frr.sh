# FRR learns a network by BGP, through the graph, and the graph forwards to it on two workers.
host left
host right
ip -n left address add 10.0.0.2/24 dev eth0
ip -n left route add default via 10.0.0.1
ip -n right address add 10.0.1.2/24 dev eth0
ip -n right address add 172.16.0.1/24 dev lo
ip -n right link set lo up
ip link set lo up
echo 0 >/proc/sys/net/ipv4/ip_forward

"$DETENT" init frr-router
ip link set left arp off # As the starter says.
ip link set right arp off
echo 'StaticThreadSched(if1 1);' >>frr-router.click
start -j 2 frr-router.click IF0=left IF1=right

# frr NAME AS ADDRESS PEER NETWORK [COMMAND...]: zebra and bgpd, run by COMMAND.
frr() {
    local folder=/run/$1
    install -d -o frr -g frr "$folder"
    printf '%s\n' "router bgp $2" "bgp router-id $3" "no bgp ebgp-requires-policy" "no bgp network import-check" \
        "neighbor $4 remote-as external" "neighbor $4 timers connect 1" "address-family ipv4 unicast" "network $5" >"$folder/bgpd"
    touch "$folder/zebra"
    for daemon in zebra bgpd; do
        "${@:6}" "/usr/lib/frr/$daemon" -d -P 0 -f "$folder/$daemon" -i "$folder/$daemon.pid" -z "$folder/api" --vty_socket "$folder"
    done
}
install -d -o frr -g frr /run/frr
mount -t tmpfs none /var/tmp
frr near 65001 10.0.1.1 10.0.1.2 10.0.0.0/24
frr far 65002 10.0.1.2 10.0.1.1 172.16.0.0/24 ip netns exec right

leads() { test "$("$DETENT" ctl -u control read routes.lookup 172.16.0.1)" = "$1"; }
await leads "1 10.0.1.2"
on left ping -c1 -w20 172.16.0.1
on left traceroute -n -q1 -N1 -m4 172.16.0.1 | tee hops
test "$(awk 'NR > 1 { printf "%s ", $2 }' hops)" = "10.0.0.1 172.16.0.1 "


kill "$(cat /run/far/bgpd.pid)"
await leads -1
says "Net Unreachable" on left ping -c1 -W10 172.16.0.1
stop
