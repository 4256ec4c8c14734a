# Open vSwitch's test controller, which adds an exact flow for each packet that it is sent.
. "$SCENES/openflow.sh"
"$DETENT" keys ours
"$DETENT" keys other
serve() {
    ovs-testcontroller -O OpenFlow13 --unixctl=none "$@" &
    controller=$!
}

serve ptcp:6653:127.0.0.1
switch "OPENFLOW=tcp:127.0.0.1 punix:of"
await has_flow CONTROLLER
pings
pings -s1472 -Mdo
await has_flow 'n_packets=[1-9].*icmp,in_port=1.*actions=output:2'
kill "$controller"
wait "$controller" || true
pings # The flows outlive their controller.
stop

# Over TLS, the switch ignores a controller of another authority, and then finds its own.
serve pssl:6654:127.0.0.1 -p other/controller.key -c other/controller.pem -C ours/ca.pem
switch "OPENFLOW=ssl:127.0.0.1:6654 punix:of" KEYS=ours 2>log
await grep "invalid peer certificate" log
says flow_count=0 ofctl dump-aggregate
kill "$controller"
wait "$controller" || true
serve pssl:6654:127.0.0.1 -p ours/controller.key -c ours/controller.pem -C ours/ca.pem
await has_flow CONTROLLER
pings
stop
