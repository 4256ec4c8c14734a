# A host inside the example NAT, and one beyond a router outside. Each interface has its own worker.
host inside
host outside
ip -n inside address add 10.0.0.2/24 dev eth0
ip -n inside route add default via 10.0.0.1
ip -n outside address add 192.0.2.1/24 dev eth0
beyond outside far 198.51.100
serve far 7
serve inside 7

cp "$GRAPHS/nat.click" .
start -j 2 -R nat.click INSIDE=inside OUTSIDE=outside OUTSIDE_WORKER=1
talk inside hold 198.51.100.2 7 go >seen_outside &
outbound=$!
await test -e go.ready
test "$(cat seen_outside)" = "198.51.100.2 192.0.2.2"
talk far refused 192.0.2.2 7
hops "10.0.0.1 192.0.2.1 198.51.100.2" inside 198.51.100.2

# The reload rebuilds the rewriter, and opens the way in.
sed -i 's/\$INBOUND drop/$INBOUND pattern - - 10.0.0.2 - 1 0/' nat.click
ctl reload nat.click
touch go
wait "$outbound"
test "$(talk far hold 192.0.2.2 7 go)" = "10.0.0.2 198.51.100.2"
hops "198.51.100.1 192.0.2.2 192.0.2.2" far 192.0.2.2
for kind in --icmp --tcp; do
    hops "10.0.0.1 192.0.2.1 198.51.100.2" inside "$kind" 198.51.100.2
done
stop
