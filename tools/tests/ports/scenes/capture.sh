# What a graph takes from Linux: by a filter, instead of the kernel, and through a raw socket.
host lan
ip address add 192.0.2.1/24 dev lan
ip -n lan address add 192.0.2.2/24 dev eth0
on lan ping -c1 -w20 192.0.2.1

has() { test "$(ctl read "$1")" -ge "$2"; }
is_unfiltered() { ! { iptables -S; ip6tables -S; } | grep -q DROP; }

start -e 'f :: FromDevice(lan, BPF_FILTER "udp dst port 7") -> Discard'
for port in 8 7 8 7; do echo x | on lan socat -u - "udp:192.0.2.1:$port"; done
await has f.count 2
on lan ping -c1 -w20 192.0.2.1
test "$(ctl read f.count)" = 2
says 'not taken by BPF_FILTER' ctl read drop_reasons
stop
echo 'FromDevice(lan, BPF_FILTER "port and") -> Discard' >bad.click
says 'syntax error' "$DETENT" check bad.click

# The rules go with the router, even a killed one.
for graph in 'FromDevice(lan, SNIFFER false' 'KernelFilter(drop dev lan); FromDevice(lan'; do
    start -e "${graph/From/f :: From}, BPF_FILTER icmp) -> Discard"
    says '0 received' on lan ping -c1 -W0.3 192.0.2.1
    await has f.count 1
    kill -9 "$router"
    await is_unfiltered
done
on lan ping -c1 -w20 192.0.2.1

start -e 'p :: ICMPPingSource(192.0.2.1, 192.0.2.2, INTERVAL 0.05, LIMIT 600) -> RawSocket(ICMP)
    -> IPClassifier(src 192.0.2.2 and icmp type echo-reply) -> c :: Counter -> p'
await has c.count 2
stop
