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

#include "port.h"

/* Rust reads mbuf fields at these offsets, with no call. */
enum {
	DETENT_MBUF_SIZE = sizeof(struct rte_mbuf),
	DETENT_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	DETENT_MBUF_BUF_LEN = offsetof(struct rte_mbuf, buf_len),
	DETENT_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	DETENT_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	DETENT_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	DETENT_MBUF_NB_SEGS = offsetof(struct rte_mbuf, nb_segs),
	DETENT_MBUF_OL_FLAGS = offsetof(struct rte_mbuf, ol_flags),
	DETENT_MBUF_RSS_HASH = offsetof(struct rte_mbuf, hash.rss),
	DETENT_MBUF_FLOW_MARK = offsetof(struct rte_mbuf, hash.fdir.hi),
	DETENT_MBUF_POOL = offsetof(struct rte_mbuf, pool),
};

/* Bits of ol_flags, by their numbers. */
enum {
	DETENT_BIT_RSS_HASH = __builtin_ctzll(RTE_MBUF_F_RX_RSS_HASH),
	DETENT_BIT_FLOW_MARK = __builtin_ctzll(RTE_MBUF_F_RX_FDIR_ID),
	DETENT_BIT_EXTERNAL = __builtin_ctzll(RTE_MBUF_F_EXTERNAL),
	DETENT_BIT_TX_IPV4 = __builtin_ctzll(RTE_MBUF_F_TX_IPV4),
	DETENT_BIT_TX_IPV6 = __builtin_ctzll(RTE_MBUF_F_TX_IPV6),
};

int detent_errno(void);
void detent_lcore_cpus(unsigned lcore, void *cpu_set);
unsigned detent_lcore_id(void);
/* Gives the calling thread an lcore's id, and with it that lcore's pool caches. */
void detent_set_lcore_id(unsigned lcore);
/* Starts or stops answering dpdk-dumpcap, if DPDK was built with that. */
void detent_serve_captures(bool serves);
/* Runs the drivers' timers that are due, on whichever lcore. One thread at a time. */
void detent_run_timers(void);

struct rte_mbuf *detent_mbuf_alloc(struct rte_mempool *pool);
void detent_mbuf_free(struct rte_mbuf *mbuf);
/* An empty mbuf whose buffer holds `size` bytes or more, or null. */
struct rte_mbuf *detent_mbuf_alloc_sized(struct rte_mempool *pool, uint16_t size);
/* Copies all segments of `chain` to `to`, which holds its pkt_len bytes. */
void detent_mbuf_gather(const struct rte_mbuf *chain, uint8_t *to);

uint16_t detent_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t detent_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);

uint16_t detent_ring_dequeue(struct rte_ring *ring, struct rte_mbuf **mbufs, uint16_t count);
uint16_t detent_ring_enqueue(struct rte_ring *ring, struct rte_mbuf **mbufs, uint16_t count);
