//! Safe DPDK: the environment, pools, mbufs, ports and queues.
