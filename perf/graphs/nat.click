// The outbound half of a NAT gateway, in elements that Click, FastClick and Detent share.
nat :: IPRewriter(pattern 198.51.100.77 1024-65535 - - 0 1);

FromDPDKDevice(0) -> Strip(14) -> CheckIPHeader -> nat;
nat[0] -> DecIPTTL -> EtherEncap(0x0800, 02:00:00:00:01:01, 02:00:00:00:01:02) -> ToDPDKDevice(1);
nat[1] -> Discard;
