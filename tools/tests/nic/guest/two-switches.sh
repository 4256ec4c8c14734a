# h1 -- s1 -- s2 -- h2: two Linux hosts on the kernel's driver, and two switches under a controller.
ip=$(PATH=/usr/bin:/usr/sbin which ip)
on() { $ip netns exec "$@"; }
interface_of() { basename $(find /sys/bus/pci/devices/$1/ -path '*/net/*' -prune); }

# host NAME NIC ADDRESS
host() {
    $ip netns add $1
    $ip link set $(interface_of $2) netns $1 name eth0
    $ip -n $1 address add $3/24 dev eth0
}

# round NAME MTU CPUS1 CPUS2
round() {
    for name in h1 h2; do $ip -n $name link set eth0 mtu $2 up; done
    detent controller $1.toml --state /tmp/$1.state &
    processes=$!
    detent switch --dpdk -l $3 --in-memory -a $a1 -a $c0 -- $1.toml s1 --port 1=$a1 --port 2=$c0 &
    processes="$processes $!"
    detent switch --dpdk -l $4 --in-memory -a $b0 -a $c1 -- $1.toml s2 --port 1=$b0 --port 2=$c1 &
    processes="$processes $!"
    await $! on h1 /usr/bin/ping -q -c 1 -W 2 192.0.2.2 >/dev/null

    on h1 /usr/bin/ping -q -c 10 -i 0.2 -W 10 -M do -s $(($2 - 28)) 192.0.2.2 >$1-ping.txt || true
    on h1 timeout 30 nc -w 3 192.0.2.2 23 </dev/null || true
    on h1 timeout 120 wget -q -O - http://192.0.2.2/file >$1-copy || true
    detent ctl counters $1.toml --json >$1-counters.json
    for name in s1 s2; do
        detent ctl --socket /run/detent/$name.sock --json read watch.sessions \
            tcam.redirected tcam.cache_hits tcam.installed >$1-$name.json
    done
    kill $processes
    for process in $processes; do wait $process; done
}

remove_hosts() {
    kill $server
    bind vfio-pci $a0 $b1
    for name in h1 h2; do $ip netns delete $name; done
}

bind $KERNEL_DRIVER $a0 $b1
host h1 $a0 192.0.2.1
host h2 $b1 192.0.2.2
$ip netns exec h2 httpd -f -h /share &
server=$!
