//! Ownership of mbufs across pools, queues and drivers.

use dpdk::{Eal, HEADROOM, MAX_BUFFER, Mbuf, Pool, Port, PortConfig, PortId, ring};

fn pool(capacity: usize) -> Pool {
    Pool::new(Eal::get().unwrap(), capacity).unwrap()
}

fn numbered(pool: &Pool, count: usize) -> Vec<Mbuf> {
    let make = |number: usize| {
        let mut mbuf = pool.alloc(8).unwrap();
        mbuf.data_mut().copy_from_slice(&(number as u64).to_be_bytes());
        mbuf
    };
    (0..count).map(make).collect()
}

#[test]
fn an_empty_pool_refuses_and_refills() {
    let pool = pool(15);
    let mut all = numbered(&pool, 15);
    assert!(pool.alloc(1).is_none());
    all.pop();
    assert_eq!(pool.in_use(), 14);
    Mbuf::free_all(&mut all);
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn the_window_stays_inside_the_buffer() {
    let mut mbuf = pool(7).alloc(10).unwrap();
    assert!(mbuf.grow_front(HEADROOM + 1).is_none());
    assert!(!mbuf.grow_back(mbuf.tailroom() + 1));
    assert_eq!(mbuf.grow_front(HEADROOM).unwrap().len(), HEADROOM);
    assert_eq!((mbuf.headroom(), mbuf.len()), (0, HEADROOM + 10));
    mbuf.shrink_front(usize::MAX);
    assert_eq!((mbuf.headroom(), mbuf.len()), (HEADROOM + 10, 0));
}

#[test]
fn long_packets_are_one_segment_and_copy_whole() {
    let pool = pool(31);
    for length in [2049, 9000, MAX_BUFFER] {
        let mut mbuf = pool.alloc(length).unwrap();
        mbuf.data_mut().iter_mut().enumerate().for_each(|(index, byte)| *byte = index as u8);
        *mbuf.private_mut::<u64, 0>() = 7;
        let copy = mbuf.copy_with_room(HEADROOM, 0).unwrap();
        assert_eq!((copy.data(), *copy.private::<u64, 0>()), (mbuf.data(), 7));
    }
    assert!(pool.alloc(MAX_BUFFER + 1).is_none());
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_full_channel_leaves_the_rest_in_order_and_frees_on_drop() {
    let pool = pool(2047);
    let (mut tx, mut rx) = ring::channel(Eal::get().unwrap()).unwrap();
    let mut packets = numbered(&pool, ring::CAPACITY + 2);
    assert_eq!(tx.transmit(&mut packets), ring::CAPACITY);
    assert_eq!(packets[0].data(), (ring::CAPACITY as u64).to_be_bytes());
    packets.clear();
    assert_eq!(rx.receive(&mut packets, 1).packets, 8);
    assert_eq!(packets[7].data(), 7u64.to_be_bytes());
    drop((tx, rx, packets));
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn channels_outnumber_the_ports_of_dpdk() {
    let pool = pool(1023);
    let mut channels: Vec<_> =
        (0..600).map(|_| ring::channel(Eal::get().unwrap()).unwrap()).collect();
    for ((tx, _), mbuf) in channels.iter_mut().zip(numbered(&pool, 600)) {
        assert_eq!(tx.transmit(&mut vec![mbuf]), 1);
    }
    for (number, (_, rx)) in channels.iter_mut().enumerate() {
        let mut packets: Vec<Mbuf> = Vec::new();
        assert_eq!(rx.receive(&mut packets, 8).packets, 1);
        assert_eq!(packets[0].data(), (number as u64).to_be_bytes());
    }
}

#[test]
fn a_chain_from_the_pcap_driver_arrives_as_one_segment() {
    let frame: Vec<u8> = (0..9000u32).map(|index| (index % 251) as u8).collect();
    let header = [0xa1b2_c3d4u32, 0x0004_0002, 0, 0, 65535, 1, 0, 0, 9000, 9000];
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("chain.pcap");
    std::fs::write(&path, [header.map(u32::to_le_bytes).as_flattened(), &frame].concat()).unwrap();

    let (eal, pool) = (Eal::get().unwrap(), pool(63));
    let id = PortId::create(eal, "net_pcap_chain", &format!("rx_pcap={}", path.display())).unwrap();
    let (_port, mut rx, _tx) = Port::start(eal, id, &PortConfig::default(), &pool).unwrap();
    assert!(Port::start(eal, id, &PortConfig::default(), &pool).is_err());
    let mut packets: Vec<Mbuf> = Vec::new();
    rx[0].receive(&mut packets, 8);
    assert_eq!(packets[0].data(), frame);
    assert_eq!(pool.in_use(), 1);
}
