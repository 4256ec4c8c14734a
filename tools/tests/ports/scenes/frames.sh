# A plain frame, an 802.1Q one, an 802.1ad one and a jumbo one cross a veth, after one that is too
# long. The sender's own FromDevice must see none of them.
echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6 # Or Linux would send frames of its own.
ip link add near up mtu 9000 type veth peer far mtu 9000
ip link set far up
addresses=020000000002020000000001
cat >graph <<END
out :: ToDevice(near);
tap :: Tee -> out;
tap[1] -> ToDump(sent, SNAPLEN 0);
InfiniteSource(\<$addresses 88b5>, LENGTH 9100, LIMIT 1) -> out;
InfiniteSource(\<$addresses 88b5>, LENGTH 60, LIMIT 1) -> tap;
InfiniteSource(\<$addresses 8100 2005 88b5>, LENGTH 64, LIMIT 1) -> tap;
InfiniteSource(\<$addresses 88a8 0007 8100 0005 88b5>, LENGTH 68, LIMIT 1) -> tap;
InfiniteSource(\<$addresses 88b5>, LENGTH 9014, LIMIT 1) -> tap;
echo :: FromDevice(near) -> Discard;
FromDevice(far) -> Counter(COUNT_CALL 4 stop) -> ToDump(received, SNAPLEN 0);
END
"$DETENT" run graph -h out.count -h out.drops -h echo.count >report
test "$(grep -x '[0-9]*' report | xargs)" = "4 1 0"
diff <(tcpdump -tnxx -r - <sent) <(tcpdump -tnxx -r - <received)
