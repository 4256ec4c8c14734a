#define _GNU_SOURCE
#include "shim.h"

#include <string.h>

#ifdef RTE_LIB_PDUMP
#include <rte_pdump.h>
#endif
#include <rte_timer.h>

int detent_errno(void) { return rte_errno; }

void detent_lcore_cpus(unsigned lcore, void *cpu_set)
{
	*(rte_cpuset_t *)cpu_set = rte_lcore_cpuset(lcore);
}

unsigned detent_lcore_id(void) { return rte_lcore_id(); }

void detent_set_lcore_id(unsigned lcore) { RTE_PER_LCORE(_lcore_id) = lcore; }

void detent_serve_captures(bool serves)
{
#ifdef RTE_LIB_PDUMP
	serves ? rte_pdump_init() : rte_pdump_uninit();
#endif
}

static void fire(struct rte_timer *timer) { timer->f(timer, timer->arg); }

void detent_run_timers(void)
{
	unsigned own = rte_lcore_id(), all[RTE_MAX_LCORE];
	for (unsigned lcore = 0; lcore < RTE_MAX_LCORE; lcore++)
		all[lcore] = lcore;
	/* Only an lcore may run timers. The last id is the last that EAL would give to a thread. */
	if (rte_eal_lcore_role(RTE_MAX_LCORE - 1) != ROLE_OFF)
		return;
	detent_set_lcore_id(RTE_MAX_LCORE - 1);
	rte_timer_alt_manage(0, all, RTE_MAX_LCORE, fire);
	detent_set_lcore_id(own);
}

struct rte_mbuf *detent_mbuf_alloc(struct rte_mempool *pool) { return rte_pktmbuf_alloc(pool); }

void detent_mbuf_free(struct rte_mbuf *mbuf) { rte_pktmbuf_free(mbuf); }

static void free_external(void *buffer, void *block)
{
	(void)buffer;
	rte_free(block);
}

/* Once many mbufs are under way, a pool hands out cold ones. This fetches one that is soon due. */
static inline void prefetch_due(struct rte_mempool *pool)
{
	enum { AHEAD = 6 };
	const struct rte_mempool_cache *cache = rte_mempool_default_cache(pool, rte_lcore_id());
	if (cache == NULL || cache->len < AHEAD)
		return;
	const char *mbuf = cache->objs[cache->len - AHEAD];
	/* Its two lines, the first two of its private area, and its data. */
	for (int line = 0; line < 4; line++)
		rte_prefetch0(mbuf + line * RTE_CACHE_LINE_SIZE);
	rte_prefetch0(mbuf + sizeof(struct rte_mbuf) + rte_pktmbuf_priv_size(pool) + RTE_PKTMBUF_HEADROOM);
}

struct rte_mbuf *detent_mbuf_alloc_sized(struct rte_mempool *pool, uint16_t size)
{
	prefetch_due(pool);
	struct rte_mbuf *mbuf = rte_pktmbuf_alloc(pool);
	if (mbuf == NULL || size <= mbuf->buf_len)
		return mbuf;

	/* The shared information goes in front, so that all 65,535 bytes can be data. */
	struct rte_mbuf_ext_shared_info *shared = rte_malloc(NULL, RTE_CACHE_LINE_SIZE + size, 0);
	if (shared == NULL) {
		rte_pktmbuf_free(mbuf);
		return NULL;
	}
	shared->free_cb = free_external;
	shared->fcb_opaque = shared;
	rte_mbuf_ext_refcnt_set(shared, 1);
	void *buffer = RTE_PTR_ADD(shared, RTE_CACHE_LINE_SIZE);
	rte_iova_t iova = rte_malloc_virt2iova(shared) + RTE_CACHE_LINE_SIZE;
	rte_pktmbuf_attach_extbuf(mbuf, buffer, iova, size, shared);
	return mbuf;
}

void detent_mbuf_gather(const struct rte_mbuf *chain, uint8_t *to)
{
	for (uint32_t left = chain->pkt_len; chain != NULL; chain = chain->next) {
		uint32_t length = RTE_MIN(left, (uint32_t)chain->data_len);
		memcpy(to, rte_pktmbuf_mtod(chain, const void *), length);
		to += length;
		left -= length;
	}
}

uint16_t detent_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

uint16_t detent_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, mbufs, count);
}

uint16_t detent_ring_dequeue(struct rte_ring *ring, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_ring_dequeue_burst(ring, (void **)mbufs, count, NULL);
}

uint16_t detent_ring_enqueue(struct rte_ring *ring, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_ring_enqueue_burst(ring, (void **)mbufs, count, NULL);
}
