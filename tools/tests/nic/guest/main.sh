# Runs inside the emulated machine: prepares it as docs/nic.md does, then forwards twice.
cp detent /tmp/detent
printf '%s\n' root:x:0:0::/:/bin/sh nobody:x:65534:65534::/:/bin/sh >/etc/passwd
tester="-a 0000:41:00.0 -a 0000:82:00.0"
router="-a 0000:42:00.0 -a 0000:81:00.0"
as_nobody="/usr/bin/setpriv --reuid 65534 --regid 65534 --clear-groups"
free_pages() { cat /sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages; }

/tmp/detent doctor --json >doctor-before.json
echo 256 >/proc/sys/vm/nr_hugepages
mkdir /dev/hugepages && mount -t hugetlbfs none /dev/hugepages
dpdk-devbind.py --bind vfio-pci 0000:41:00.0 0000:42:00.0 0000:81:00.0 0000:82:00.0
/tmp/detent doctor --strict >doctor.txt

# round NAME OFFLOAD COMMAND...: starts the router, plays NAME-in.pcap at it, and ends it with SIGTERM.
round() {
    name=$1 offload=$2
    shift 2
    "$@" $router -- pipeline.click RULES=rules.flows -u /tmp/$name.socket --json -h accounts \
        -h '*.link' -h '*.xstats' -h '*.numa_node' -h '*.pool_node' -h '*.offloads' >$name-router.json &
    until [ -S /tmp/$name.socket ]; do kill -0 $! && sleep 1; done
    /tmp/detent run --dpdk -l 1 --in-memory $tester -- tester.click NAME=$name OFFLOAD=$offload \
        EXPECTED="$(cat expected)" --json -h to.offloaded -h to.offloads >$name-tester.json
    kill $! && wait $!
}

round root false /tmp/detent run --dpdk -l 0
echo "$(find /dev/hugepages -type f | wc -l) $((256 - $(free_pages)))" >left-behind

$as_nobody /tmp/detent doctor --json >doctor-nobody.json
chown nobody /dev/vfio/[0-9]*
ulimit -l unlimited
round user true $as_nobody /tmp/detent run --dpdk -l 0,1 --in-memory
touch finished
