# dpdk-proc-info and dpdk-dumpcap attach to a graph of two workers, with the flags of docs/ports.md.

# Processes can share only hugepages. Those that the machine lacks are borrowed for the scene.
pages=/sys/kernel/mm/hugepages/hugepages-2048kB
if [ "$(cat $pages/free_hugepages)" -lt 96 ]; then
    had=$(cat $pages/nr_hugepages)
    trap 'echo "$had" >$pages/nr_hugepages' EXIT
    echo $((had + 96)) >$pages/nr_hugepages
fi
umount --all --types hugetlbfs || true
mkdir /run/huge
mount -t hugetlbfs -o pagesize=2M none /run/huge

cpu=$(awk '/^Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)
start --dpdk --lcores "(2-3)@$cpu" --no-pci --vdev net_null0,no-rx=1 --proc-type primary --file-prefix edge -- -e '
    encap :: EtherEncap(0x0800, 02:00:00:00:00:01, 02:00:00:00:00:02) -> to :: ToDPDKDevice(0);
    first :: RatedSource(DATA "1st", RATE 100) -> UDPIPEncap(192.0.2.1, 1111, 192.0.2.2, 9) -> encap;
    second :: RatedSource(DATA "2nd", RATE 100) -> UDPIPEncap(192.0.2.1, 2222, 192.0.2.2, 9) -> encap;
    StaticThreadSched(first 0, second 1)'
sent() { "$DETENT" ctl --socket control read to.count; }
has_sent_more_than() { [ "$(sent)" -gt "$1" ]; }
await has_sent_more_than 10

dpdk-proc-info --no-pci --file-prefix edge -- --stats >stats
grep -E 'TX-packets: +[1-9]' stats

dpdk-dumpcap --file-prefix edge -i 0 -c 100 -w capture.pcapng
tcpdump -nr - <capture.pcapng >captured
grep -c '192.0.2.1.1111 > 192.0.2.2.9' captured
grep -c '192.0.2.1.2222 > 192.0.2.2.9' captured

await has_sent_more_than "$(sent)"
stop
