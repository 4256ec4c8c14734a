# Groups, meters and wide metadata, as ovs-ofctl writes and reads them.
. "$SCENES/openflow.sh"
switch OPENFLOW=punix:of
says "Types:  0xf" ofctl dump-group-features
says "band_types: drop dscp_remark" ofctl meter-features

cat >groups <<END
group_id=1,type=indirect,bucket=actions=output:1
group_id=2,type=ff,bucket=watch_port:9,actions=output:9,bucket=watch_port:2,actions=output:2
group_id=3,type=select,bucket=weight:2,actions=group:2,bucket=weight:3,actions=output:2
group_id=4,type=all,bucket=actions=group:1,bucket=actions=set_field:02:00:00:00:00:09->eth_dst,output:9
END
ofctl add-groups groups
ofctl dump-groups | sed '1d; s/^ //' | cmp - groups
ofctl add-meter meter=1,pktps,burst,stats,bands=type=drop,rate=1,burst_size=5
ofctl add-meter meter=2,kbps,bands=type=drop,rate=100000
says "type=drop rate=1 burst_size=5" ofctl dump-meters

ofctl add-flows - <<END
in_port=1,actions=write_metadata:0xfedcba9876543210,goto_table:1
in_port=2,actions=meter:2,group:4
table=1,metadata=0xfedc000000000000/0xffff000000000000,actions=group:3
END
pings
await has_flow 'n_packets=[1-9].*metadata=0xfedc000000000000/0xffff000000000000 actions=group:3'
counts() { ofctl "$1" | tr -d '\n' | grep -- "$2"; }
counts dump-group-stats 'group_id=1,[^,]*,ref_count=1,packet_count=[1-9]'
counts meter-stats 'meter:2 flow_count:1 packet_in_count:[1-9]'

ofctl add-flow table=1,priority=40000,icmp,actions=meter:1,output:2
on left ping -q -c20 -i0.01 -W1 10.0.0.2 >pinged || true
passed=$(sed -n 's/.* \([0-9]*\) received.*/\1/p' pinged)
test "$passed" -ge 5 -a "$passed" -lt 20
counts meter-stats "meter:1 flow_count:1 packet_in_count:20 .*0: packet_count:$((20 - passed)) "

refuses() { { ofctl "${@:2}" 2>&1 || true; } | grep -- "$1"; }
refuses OFPGMFC_GROUP_EXISTS add-group group_id=1,type=all
refuses OFPGMFC_LOOP mod-group group_id=1,type=indirect,bucket=actions=group:4
refuses OFPGMFC_CHAINED_GROUP del-groups group_id=1
refuses OFPBAC_BAD_OUT_GROUP add-flow actions=group:99
refuses OFPMMFC_UNKNOWN_METER add-flow actions=meter:99,output:1
refuses OFPMMFC_METER_EXISTS add-meter meter=1,kbps,bands=type=drop,rate=1

ofctl del-meter meter=1
says flow_count=3 ofctl dump-aggregate
ofctl del-groups
says flow_count=1 ofctl dump-aggregate
stop
