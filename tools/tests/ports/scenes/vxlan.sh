# The starter's gateway, on two workers, between a host and two of Linux's own VXLAN devices.
host inside
ip -n inside address add 10.0.0.1/24 dev eth0
ip -n inside address add fd00::1/64 dev eth0 nodad
host far
ip -n far address add 192.0.2.3/24 dev eth0
ip -n far address add 192.0.2.4/24 dev eth0
ip -n far link add tunnel up mtu 1450 type vxlan id 100 dstport 4789 local 192.0.2.3 remote 192.0.2.2
ip -n far address add 10.0.0.2/24 dev tunnel
ip -n far address add fd00::2/64 dev tunnel nodad

"$DETENT" init tunnel
"$DETENT" check tunnel.click
sed -i 's/^FromDevice(\$INSIDE)/near :: &/' tunnel.click
echo 'StaticThreadSched(near 1);' >>tunnel.click
start -j 2 tunnel.click INSIDE=inside OUTSIDE=far
ctl() { "$DETENT" ctl -u control "$@"; }

listening() { on "$1" ss -Hltn | grep -q :5000; }
copy() {
    head -c 1000000 /dev/urandom >sent
    on "$2" socat -u TCP-LISTEN:5000,reuseaddr CREATE:received &
    local server=$!
    await listening "$2"
    on "$1" socat -u OPEN:sent "TCP:$3:5000"
    wait "$server"
    cmp sent received
}

on inside ping -c1 -W10 10.0.0.2
on far ping -c1 -W10 fd00::1
on far ping -c1 -W10 192.0.2.2
says "192.0.2.3 vni 100" ctl read tunnels.stations
on inside ping -c1 -W10 -s1472 -Mdont 10.0.0.2 # The tunnel's packet is fragmented.
says "mtu = 1450" on inside ping -c1 -W10 -s1472 -Mdo 10.0.0.2
says "mtu=1450" on inside ping -c1 -W10 -s1452 -Mdo fd00::2
copy inside far 10.0.0.2
copy far inside 10.0.0.1
test "$(ctl read tunnels.malformed)" = 0

# The far end moves to an address that the gateway does not know.
ip -n far link set tunnel type vxlan local 192.0.2.4
says "100% packet loss" on far ping -c1 -W0.2 10.0.0.1
is_counted() { test "$(ctl read tunnels.unknown)" -gt 0; }
await is_counted
ctl write tunnels.add 192.0.2.4
ctl write tunnels.remove 192.0.2.3
on far ping -c1 -w10 10.0.0.1
stop
