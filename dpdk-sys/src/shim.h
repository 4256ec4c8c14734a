/* DPDK's inline functions, and stable views of structures that change between releases. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_eth_ring.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>
#include <rte_mbuf.h>
#include <rte_version.h>

/* Rust reads mbuf fields at these offsets, with no call. */
enum {
	DETENT_MBUF_SIZE = sizeof(struct rte_mbuf),
	DETENT_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	DETENT_MBUF_BUF_LEN = offsetof(struct rte_mbuf, buf_len),
	DETENT_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	DETENT_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	DETENT_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	DETENT_MBUF_NB_SEGS = offsetof(struct rte_mbuf, nb_segs),
	DETENT_MBUF_POOL = offsetof(struct rte_mbuf, pool),
};

/* Checksums that a port can fill in as it sends. */
enum {
	DETENT_CHECKSUM_IPV4 = 1,
	DETENT_CHECKSUM_TCP = 2,
	DETENT_CHECKSUM_UDP = 4,
};

struct detent_link {
	bool up;
	bool full_duplex;
	uint32_t megabits; /* 0 if unknown */
};

struct detent_port_info {
	const char *driver;
	const char *arguments; /* may be null */
	uint16_t max_rx_queues;
	uint16_t max_tx_queues;
	bool rss;
	uint32_t checksums;
};

int detent_errno(void);
void detent_lcore_cpus(unsigned lcore, void *cpu_set);

struct rte_mbuf *detent_mbuf_alloc(struct rte_mempool *pool);
void detent_mbuf_free(struct rte_mbuf *mbuf);
/* An empty mbuf whose buffer holds `size` bytes or more, or null. */
struct rte_mbuf *detent_mbuf_alloc_sized(struct rte_mempool *pool, uint16_t size);
/* Copies all segments of `chain` to `to`, which holds its pkt_len bytes. */
void detent_mbuf_gather(const struct rte_mbuf *chain, uint8_t *to);

int detent_port_info(uint16_t port, struct detent_port_info *info);
/* An `mtu` of 0 keeps the driver's default. */
int detent_port_configure(uint16_t port, uint16_t rx_queues, uint16_t tx_queues, uint16_t mtu,
			  uint32_t checksums);
struct detent_link detent_port_link(uint16_t port);
/* Asks the port to fill in `checksums`. False, with nothing asked, if its driver refuses. */
bool detent_tx_checksums(uint16_t port, uint16_t queue, struct rte_mbuf *mbuf, uint32_t checksums,
			 bool ipv6, uint16_t link_length, uint16_t network_length);
uint16_t detent_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t detent_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);

uint16_t detent_ring_dequeue(struct rte_ring *ring, struct rte_mbuf **mbufs, uint16_t count);
uint16_t detent_ring_enqueue(struct rte_ring *ring, struct rte_mbuf **mbufs, uint16_t count);
