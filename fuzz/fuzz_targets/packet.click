// The elements that look furthest into a frame. Checksums are set, so that mutations get past them.
in :: Feed -> frames :: Tee;
end :: Discard;

frames[0] -> VLANDecap -> ARPPrint -> ARPResponder(192.0.2.0/24 2:0:0:0:0:1) -> end;
frames[1] -> [1]arp :: ARPQuerier(192.0.2.1, 2:0:0:0:0:1) -> end;
frames[2] -> IP6NDAdvertiser(2001:db8::/64 2:0:0:0:0:1) -> end;
frames[3] -> Strip(14) -> CheckIP6Header -> DecIP6HLIM -> ICMP6Error(2001:db8::1, 3, 0) -> end;
frames[4] -> Strip(14) -> MarkIPHeader -> IPPrint -> SetIPChecksum -> CheckIPHeader -> ip :: Tee;

ip[0] -> IPGWOptions(192.0.2.1) -> DecIPTTL -> IPFragmenter(44) -> IPReassembler -> arp;
ip[1] -> ICMPError(192.0.2.1, 3) -> end;
ip[2] -> ICMPPingResponder -> end;
ip[3] -> ToIPSummaryDump(/dev/null, FIELDS ip_opt tcp_opt tcp_flags icmp_type payload_len payload);
ip[4] -> kind :: IPClassifier(tcp, udp, icmp);
kind[0] -> SetTCPChecksum -> CheckTCPHeader -> nat :: IPRewriter(pattern 192.0.2.1 1024-2047 - - 0 0) -> end;
kind[1] -> SetUDPChecksum -> CheckUDPHeader -> nat;
kind[2] -> ICMPRewriter(nat) -> end;
