# 30,000 frames come to a router that is stopped, through each driver that lets Linux drop them. Each
# must be in its accounts, and none that the router itself sends may be.
echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6 # Or Linux would send frames of its own.
ip link add near up type veth peer far
ip link set far up
ip link set lo up
frames=30000

send() {
    "$DETENT" run -h out.count -e "InfiniteSource(\<020000000002020000000001 88b5>, LENGTH 200,
        LIMIT $frames, STOP true) -> out :: ToDevice($1)" | grep -qx $frames
}

accounts_are() {
    "$DETENT" ctl --socket control read accounts | head -4 | xargs | grep -x "$1"
}

# overflow INTERFACE: floods the router, whose graph is `in -> Discard`.
overflow() {
    kill -STOP "$router"
    send "$1"
    kill -CONT "$router"
    await accounts_are "in $frames out 0 held 0 dropped $frames"
    missed=$("$DETENT" ctl --socket control read in.drop_reasons | sed -n 's/\tin\treceive queue full//p')
    test "$missed" -gt 1000
}

start --http 9464 -e "in :: FromDevice(far) -> Discard" -h drop_reasons
kill -STOP "$router"
send far
kill -CONT "$router"
overflow near
says "receive queue full" "$DETENT" top --socket control --once
grep -F "Lost at ports" said
printf 'GET /metrics HTTP/1.0\r\n\r\n' | socat -t 30 - TCP4:127.0.0.1:9464 >metrics
grep -x "detent_drops_total{element=\"in\",reason=\"receive queue full\"} $missed" metrics
grep -x "detent_port_missed_total{port=\".*\",interface=\"far\"} $missed" metrics
stop
says "$missed	in	receive queue full" cat report

start -e "in :: FromHost(host0, ETHER 2:0:0:0:0:2) -> Discard"
overflow host0
stop

for workers in 1 2; do
    rm -f control
    "$DETENT" run --dpdk --no-pci --no-huge --no-shconf --no-telemetry -m 256 \
        --lcores "(0-$((workers - 1)))@0" --vdev "net_af_packet0,iface=far,qpairs=$workers" \
        -- -u control -e "in :: FromDPDKDevice(0) -> Discard" &
    router=$!
    await test -S control
    overflow near
    stop
done

# The driver takes frames for an interface that is down, and cannot send them.
rm -f control
"$DETENT" run --dpdk --no-pci --no-huge --no-shconf --no-telemetry -m 256 --lcores 0@0 \
    --vdev net_af_packet0,iface=far -- -u control \
    -e "source :: InfiniteSource(LENGTH 60, LIMIT 100, ACTIVE false) -> out :: ToDPDKDevice(0)" &
router=$!
await test -S control
ip link set far down
"$DETENT" ctl --socket control write source.active true
await accounts_are "in 100 out 0 held 0 dropped 100"
says "transmit error" "$DETENT" ctl --socket control read out.drop_reasons
stop
