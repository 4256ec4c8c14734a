// The forwarding path of an IPv4 router, in elements that Click, FastClick and Detent share.
FromDPDKDevice(0) -> kind :: Classifier(12/0806 20/0001, 12/0806 20/0002, 12/0800, -);
kind[0] -> Discard;
kind[1] -> Discard;
kind[3] -> Discard;

kind[2] -> Paint(1) -> Strip(14) -> CheckIPHeader
    -> routes :: RadixIPLookup(0.0.0.0/0 198.51.100.1 0, 128.0.0.0/1 198.51.100.2 0,
                               64.0.0.0/2 198.51.100.3 0, 192.0.2.1/32 1);
routes[1] -> Discard;

routes[0] -> DropBroadcasts -> IPGWOptions(192.0.2.1) -> FixIPSrc(192.0.2.1) -> DecIPTTL
    -> IPFragmenter(1500) -> EtherEncap(0x0800, 02:00:00:00:01:01, 02:00:00:00:01:02)
    -> ToDPDKDevice(1);
