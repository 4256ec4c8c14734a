# Linux's tracker as a firewall that lets only a SYN from inside open a connection.
sysctl -w net.ipv4.ip_forward=1
iptables -P FORWARD DROP
iptables -A FORWARD -m conntrack --ctstate ESTABLISHED -j ACCEPT
iptables -A FORWARD -i inside -p tcp --syn -m conntrack --ctstate NEW -j ACCEPT
sysctl -w net.netfilter.nf_conntrack_tcp_loose=0
python3 "$SCENES/kernel_tracker.py" "$DETENT"
