// nat.click, with a connection tracker in the NAT's place.
FromDPDKDevice(0) -> Strip(14) -> CheckIPHeader -> ConnTracker(all)
    -> DecIPTTL -> EtherEncap(0x0800, 02:00:00:00:01:01, 02:00:00:00:01:02) -> ToDPDKDevice(1);
