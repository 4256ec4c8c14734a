// Makes packets for a DNS server and a TFTP server, and lets only the first kind through.
// Edit it, and see `detent doc` for the elements. For a NIC, use FromDPDKDevice and ToDPDKDevice.

define($COUNT 1000);

acl :: IPFilter(deny udp dst port 69, allow all);

dns  :: InfiniteSource(LIMIT $COUNT, STOP true) -> UDPIPEncap(192.0.2.1, 5000, 192.0.2.2, 53) -> acl;
tftp :: InfiniteSource(LIMIT $COUNT, STOP true) -> UDPIPEncap(192.0.2.1, 5000, 192.0.2.2, 69) -> acl;

acl -> DecIPTTL -> passed :: Counter -> Discard;

DriverManager(pause 2, print "$(passed.count) packets passed");
