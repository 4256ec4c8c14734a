# The example firewall between a host and its router, with another host beyond. Each interface has its own worker.
host inside
host outside
ip -n inside address add 192.0.2.10/24 dev eth0
ip -n inside route add default via 192.0.2.1
ip -n outside address add 192.0.2.1/24 dev eth0
ip -n inside address add 2001:db8::10/64 dev eth0 nodad
ip -n outside address add 2001:db8::1/64 dev eth0 nodad
beyond outside far 198.51.100
serve far 7
serve outside 7
serve inside 7
serve inside 8

cp "$GRAPHS/stateful-firewall.click" firewall.click
start -j 2 -R firewall.click INSIDE=inside OUTSIDE=outside OUTSIDE_WORKER=1
talk inside hold 198.51.100.2 7 four &
four=$!
talk inside hold 2001:db8::1 7 six &
six=$!
await test -e four.ready -a -e six.ready
talk far refused 192.0.2.10 7
talk outside refused 2001:db8::10 7
says "established" ctl read connections.table

sed -i 's/\$OPEN none/$OPEN dst port 7 or (udp and dst port >= 33434)/' firewall.click
ctl reload firewall.click
touch four six
wait "$four"
wait "$six"
talk far hold 192.0.2.10 7 four
talk far refused 192.0.2.10 8
hops "198.51.100.1 192.0.2.10" far 192.0.2.10
for kind in --udp --icmp --tcp; do
    hops "192.0.2.1 198.51.100.2" inside "$kind" 198.51.100.2
done
stop
