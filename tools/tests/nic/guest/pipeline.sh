# graphs/pipeline.click between two ports of a tester.
as_nobody="/usr/bin/setpriv --reuid 65534 --regid 65534 --clear-groups"
router="-a $a1 -a $b0 -- pipeline.click RULES=rules.flows"

# round NAME TESTER_ARGUMENTS COMMAND...: starts the router, plays NAME-in.pcap at it, and ends it.
round() {
    name=$1 arguments=$2
    shift 2
    "$@" -u /tmp/$name.socket --json -h accounts -h '*.driver' -h '*.link' -h '*.xstats' \
        -h '*.numa_node' -h '*.pool_node' -h '*.offloads' >$name-router.json &
    await $! test -S /tmp/$name.socket
    detent run --dpdk -l 1 --in-memory -a $a0 -a $b1 -- tester.click NAME=$name $arguments \
        EXPECTED=$ALLOWED --json -h to.offloaded -h to.offloads >$name-tester.json
    kill $! && wait $!
}

round root "OFFLOAD=false MTU=1500 RETURNED=1598" detent run --dpdk -l 0 $router
pages=/sys/kernel/mm/hugepages/hugepages-2048kB
echo "$(find /dev/hugepages -type f | wc -l) $(($(cat $pages/nr_hugepages) - $(cat $pages/free_hugepages)))" >left-behind

$as_nobody detent doctor --json >doctor-nobody.json
chown nobody /dev/vfio/[0-9]*
ulimit -l unlimited
round user "OFFLOAD=true MTU=$JUMBO RETURNED=$((JUMBO + 98))" \
    $as_nobody detent run --dpdk -l 0,1 --in-memory $router MTU=$JUMBO
