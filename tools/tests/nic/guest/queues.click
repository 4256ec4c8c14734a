// Plays a capture over a cable, and records each of the far port's receive queues apart.

FromDump(queues-in.pcap) -> to :: ToDPDKDevice(0);
q0 :: FromDPDKDevice(1, 0, RSS_SYMMETRIC true) -> ToDump(queue0.pcap);
q1 :: FromDPDKDevice(1, 1) -> ToDump(queue1.pcap);
q2 :: FromDPDKDevice(1, 2) -> ToDump(queue2.pcap);
q3 :: FromDPDKDevice(1, 3) -> ToDump(queue3.pcap);

Script(set waits 0,
       label receiving, wait 1s, set waits $(add $waits 1),
       goto receiving $(and $(lt $(add $(q0.count) $(q1.count) $(q2.count) $(q3.count)) $(to.count)) $(lt $waits 30)),
       wait 1s, stop);
