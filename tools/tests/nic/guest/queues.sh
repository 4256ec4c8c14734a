# Both directions of many flows, into four receive queues.
detent run --dpdk -l 0 --in-memory -a $a0 -a $a1 -- queues.click --json -h q0.offloads >queues.json
