# Two hosts on veths with their default offloads, and the example router between them.
host left
host right
ip -n left address add 10.0.0.2/24 dev eth0
ip -n left route add default via 10.0.0.1
ip -n right address add 10.0.1.2/24 dev eth0
ip -n right route add default via 10.0.1.1

listening() { on right ss -Hltn | grep -q :5000; }
copy() {
    head -c "$1" /dev/urandom >sent
    on right socat -u TCP-LISTEN:5000,reuseaddr CREATE:received &
    local server=$!
    await listening
    on left socat -u OPEN:sent TCP:10.0.1.2:5000
    wait "$server"
    cmp sent received
}

start "$GRAPHS/router.click" IF0=left IF1=right
on left ping -c1 -W10 10.0.1.2 # The first packet, with no ARP entry anywhere.
on left ping -c1 -W10 10.0.0.1
on right ping -c1 -W10 -s1472 -Mdo 10.0.0.2
on left ping -c1 -W10 -s5000 10.0.1.2
says "Net Unreachable" on left ping -c1 -W10 192.0.2.1
on left traceroute -n -q1 -N1 -m4 10.0.1.2 | tee hops
test "$(awk 'NR > 1 { printf "%s ", $2 }' hops)" = "10.0.0.1 10.0.1.2 "
copy 10000000
stop

start "$GRAPHS/router.click" IF0=left IF1=right MTU1=1000
on left ping -c1 -W10 -s1400 -Mdont 10.0.1.2
says "mtu = 1000" on left ping -c1 -W10 -s1400 -Mdo 10.0.1.2
copy 500000
stop
