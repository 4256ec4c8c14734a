# ovs-ofctl as the only controller.
. "$SCENES/openflow.sh"
switch
TARGET=tcp:127.0.0.1:6653
says "2(right)" ofctl show
says "max_entries=1000000" ofctl dump-table-features

awk 'BEGIN { for (i = 1; i <= 5000; i++) printf "cookie=0x%x, table=%d, priority=%d,tcp,nw_dst=10.%d.%d.0/24,tp_dst=%d actions=output:%d\n",
    i, i % 3 + 1, i % 100 + 1, i / 256, i % 256, i, i % 2 + 1 }' | sort >flows
ofctl add-flows flows
ofctl dump-flows --no-stats | sed 's/^ //' | sort | cmp - flows
test "$(ofctl dump-flows | grep -c 'OFPST_FLOW.*more')" -gt 1
ofctl del-flows out_port=1
says flow_count=2500 ofctl dump-aggregate
ofctl del-flows
says flow_count=0 ofctl dump-aggregate

# Linux checks the checksums: left talks to 10.0.0.9 port 7, which is right's port 5000.
ofctl add-flows - <<END
priority=1,actions=flood
priority=2,tcp,in_port=1,nw_dst=10.0.0.9,tp_dst=7,actions=push_vlan:0x8100,mod_nw_dst:10.0.0.2,mod_tp_dst:5000,goto_table:1
table=1,ip,vlan_tci=0x1000/0x1000,actions=pop_vlan,dec_ttl,write_actions(output:2)
priority=2,tcp,in_port=2,tp_src=5000,actions=mod_nw_src:10.0.0.9,mod_tp_src:7,output:1
END
pings
ip -n left neighbour add 10.0.0.9 dev eth0 lladdr "$(on right cat /sys/class/net/eth0/address)"
listening() { on right ss -Hltn | grep -q :5000; }
head -c 100000 /dev/urandom >sent
on right socat -u TCP-LISTEN:5000 CREATE:received &
await listening
on left socat -u OPEN:sent TCP:10.0.0.9:7
wait $!
cmp sent received

link_is() { ofctl dump-ports-desc | tail -3 | grep "state: *$1"; }
ip -n right link set eth0 down
await link_is LINK_DOWN
ip -n right link set eth0 up
await link_is LIVE
stop

# Mutual TLS, with OpenSSL at the other end.
"$DETENT" keys ours
"$DETENT" keys other
switch OPENFLOW=pssl: KEYS=ours
TARGET=ssl:127.0.0.1:6653
as() { ofctl "${@:2}" -p "$1/controller.key" -c "$1/controller.pem" -C ours/ca.pem; }
if as other add-flow actions=drop; then false; fi
# With no certificate: a hello, then a flow-mod that matches everything.
bytes() { printf "$(sed 's/../\\x&/g' <<<"$1")"; }
bytes "0400000800000000040e0038$(printf %056d 0)ffffffffffffffffffffffff000000000001000400000000" >messages
socat -t5 - OPENSSL:127.0.0.1:6653,pf=ip4,verify=0 <messages >heard || true
test ! -s heard
says flow_count=0 as ours dump-aggregate
socat -t5 - OPENSSL:127.0.0.1:6653,pf=ip4,verify=0,cert=ours/controller.pem,key=ours/controller.key <messages >heard
await says flow_count=1 as ours dump-aggregate
stop
