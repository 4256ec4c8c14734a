# What tshark makes of a packet in each kind of tunnel, with every checksum checked.
graph=''
tunnel() {
    graph+="InfiniteSource(LIMIT 1, STOP true) -> UDPIPEncap(10.1.0.1, 1000, 10.2.0.1, 2000) -> $2 -> out;"
    echo "$1" >>expected
}
gateway() {
    local name=t${#graph}
    tunnel "$1" "$2 $name :: $3; Idle -> [1]$name[1] -> Discard; $name"
}
frame='EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2) ->'
gateway "ip:udp:vxlan:eth:ethertype:ip:udp 100" "$frame" 'VXLANTunnel(192.0.2.1, 192.0.2.2, VNI 100)'
gateway "ipv6:udp:vxlan:eth:ethertype:ip:udp 7" "$frame" 'VXLANTunnel(fd00::1, fd00::2, VNI 7)'
gateway "ip:gre:ip:udp" "" 'GRETunnel(192.0.2.1, 192.0.2.2)'
gateway "ipv6:gre:ip:udp 0x00000009" "" 'GRETunnel(fd00::1, fd00::2 key 9, CHECKSUM true)'
gateway "ip:udp:gre:eth:ethertype:ip:udp" "$frame" 'GRETunnel(192.0.2.1, 192.0.2.2, ETHER true, UDP true, CHECKSUM true)'
gateway "ip:udp:gtp:ip:udp 0x00000005" "" 'GTPTunnel(192.0.2.1, 192.0.2.2 teid 1 remote_teid 5)'
gateway "ipv6:udp:gtp:ip:udp 0x00000001 9" "" 'GTPTunnel(fd00::1, fd00::2 teid 1 qfi 9, SELECT src)'
tunnel "ip:udp:gtp:ip:udp 0x00000016" 'GTPEncap(22) -> UDPIPEncap(192.0.2.1, 2152, 192.0.2.2, 2152)'
tunnel "ip:gre:ip:udp 0x00000003" 'GREEncap(0x0800, KEY 3, CHECKSUM true, SEQUENCE true) -> IPEncap(47, 192.0.2.1, 192.0.2.2)'

"$DETENT" run --simtime -e "out :: ToDump(tunnels.pcap, ENCAP IP); $graph DriverManager(wait 1s)"
tshark -r tunnels.pcap -o ip.check_checksum:true -o udp.check_checksum:true \
    -Y '!(_ws.expert.severity >= warning)' -T fields -e frame.protocols \
    -e vxlan.vni -e gre.key -e gtp.teid -e gtp.ext_hdr.pdu_ses_con.qos_flow_id |
    sed 's/^raw://; s/:data//' | awk '{ $1 = $1; print }' | sort >decoded
sort expected | diff - decoded
