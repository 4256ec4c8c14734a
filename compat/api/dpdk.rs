paths! { dpdk: ChecksumRequest, Checksums, Eal, Error, HEADROOM, Interface, Link, MAX_BUFFER, Mbuf,
    Node, PRIVATE_SIZE, Pool, Port, PortConfig, PortId, PortInfo, PortStats, Received, Registration,
    RxQueue, TxQueue, cycles, prefetch, ring }
paths! { dpdk::ring: CAPACITY, channel, channel_of }
fields! { dpdk::ChecksumRequest: checksums, is_ipv6, link_length, network_length }
items! { dpdk::Checksums: NONE, IPV4, TCP, UDP, when, contains, names }
items! { dpdk::Eal: with_arguments, get, lcore_count, has_hugepages, enter_worker, leave_workers }
items! { dpdk::Interface: new, name, may_capture, may_configure, is_up, has_carrier, mtu,
    ether_address, set_mtu, set_ether_address, set_ipv4, add_ipv6, add_default_route }
variants! { dpdk::Link: Down, Up }
items! { dpdk::Mbuf: len, is_empty, headroom, tailroom, data, data_mut, buffer, buffer_mut,
    grow_front, grow_back, shrink_front, truncate, prefetch, copy_with_room }
methods! { dpdk::Mbuf: private[u32, 8](_), private_mut[u32, 8](_), private_and_data_mut[u32, 8](_) }
items! { dpdk::Pool: new, alloc, capacity, in_use }
items! { dpdk::Port: start, id, pool_node, spreads_flows, checksums, link, link_up, stats,
    extended_stats }
fields! { dpdk::PortConfig: rx_queues, tx_queues, descriptors, promiscuous, mtu, address,
    checksums }
items! { dpdk::PortId: all, find, create, info, descriptors }
fields! { dpdk::PortInfo: name, driver, arguments, address, max_rx_queues, max_tx_queues, node,
    has_rss, checksums }
fields! { dpdk::PortStats: rx_packets, rx_bytes, rx_missed, rx_errors, rx_no_mbuf, tx_packets,
    tx_bytes, tx_errors }
fields! { dpdk::Received: packets, lost }
items! { dpdk::TxQueue: request_checksums }
