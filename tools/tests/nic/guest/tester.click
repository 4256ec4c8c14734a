// Plays a capture at the router, records what comes back, and then has its own link cut and mended.

FromDump($NAME-in.pcap) -> to :: ToDPDKDevice(0, MTU $MTU, IPCO $OFFLOAD, TCO $OFFLOAD, UCO $OFFLOAD);
from :: FromDPDKDevice(1, MTU $RETURNED) -> ToDump($NAME-out.pcap, SNAPLEN 0);

Script(set waits 0,
       label receiving, wait 100ms, set waits $(add $waits 1),
       goto receiving $(and $(lt $(from.count) $EXPECTED) $(lt $waits 300)),
       wait 1s,    // for any packet too many
       print >/dev/console "link off", label up, wait 100ms, goto up $(eq $(from.carrier) 1),
       print >$NAME-link.txt $(from.link),
       print >/dev/console "link on", label down, wait 100ms, goto down $(eq $(from.carrier) 0),
       print >>$NAME-link.txt $(from.link),
       stop);
