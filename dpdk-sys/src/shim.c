#define _GNU_SOURCE
#include "shim.h"

#include <string.h>

#include <rte_dev.h>
#include <rte_devargs.h>

#define HASHED (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP)

static const struct {
	uint32_t checksum;
	uint64_t offload, flag;
} CHECKSUMS[] = {
	{ DETENT_CHECKSUM_IPV4, RTE_ETH_TX_OFFLOAD_IPV4_CKSUM, RTE_MBUF_F_TX_IP_CKSUM },
	{ DETENT_CHECKSUM_TCP, RTE_ETH_TX_OFFLOAD_TCP_CKSUM, RTE_MBUF_F_TX_TCP_CKSUM },
	{ DETENT_CHECKSUM_UDP, RTE_ETH_TX_OFFLOAD_UDP_CKSUM, RTE_MBUF_F_TX_UDP_CKSUM },
};

int detent_errno(void) { return rte_errno; }

void detent_lcore_cpus(unsigned lcore, void *cpu_set)
{
	*(rte_cpuset_t *)cpu_set = rte_lcore_cpuset(lcore);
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

int detent_port_info(uint16_t port, struct detent_port_info *info)
{
	struct rte_eth_dev_info device;
	int status = rte_eth_dev_info_get(port, &device);
	if (status != 0)
		return status;
	const struct rte_devargs *devargs = device.device ? rte_dev_devargs(device.device) : NULL;
	info->driver = device.driver_name;
	info->arguments = devargs ? devargs->args : NULL;
	info->max_rx_queues = device.max_rx_queues;
	info->max_tx_queues = device.max_tx_queues;
	info->rss = (device.flow_type_rss_offloads & HASHED) != 0;
	info->checksums = 0;
	for (size_t i = 0; i < RTE_DIM(CHECKSUMS); i++)
		if (device.tx_offload_capa & CHECKSUMS[i].offload)
			info->checksums |= CHECKSUMS[i].checksum;
	return 0;
}

int detent_port_configure(uint16_t port, uint16_t rx_queues, uint16_t tx_queues, uint16_t mtu,
			  uint32_t checksums)
{
	struct rte_eth_dev_info device;
	int status = rte_eth_dev_info_get(port, &device);
	if (status != 0)
		return status;

	struct rte_eth_conf conf = { .rxmode.mtu = mtu };
	if (mtu > RTE_MBUF_DEFAULT_DATAROOM - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN)
		conf.rxmode.offloads = device.rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER;
	for (size_t i = 0; i < RTE_DIM(CHECKSUMS); i++)
		if (checksums & CHECKSUMS[i].checksum)
			conf.txmode.offloads |= CHECKSUMS[i].offload;
	uint64_t hashed = device.flow_type_rss_offloads & HASHED;
	if (rx_queues > 1 && hashed != 0) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = hashed;
	}
	return rte_eth_dev_configure(port, rx_queues, tx_queues, &conf);
}

struct detent_link detent_port_link(uint16_t port)
{
	struct rte_eth_link link;
	if (rte_eth_link_get_nowait(port, &link) != 0 || link.link_status != RTE_ETH_LINK_UP)
		return (struct detent_link){ .up = false };
	return (struct detent_link){
		.up = true,
		.full_duplex = link.link_duplex == RTE_ETH_LINK_FULL_DUPLEX,
		.megabits = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed,
	};
}

bool detent_tx_checksums(uint16_t port, uint16_t queue, struct rte_mbuf *mbuf, uint32_t checksums,
			 bool ipv6, uint16_t link_length, uint16_t network_length)
{
	uint64_t before = mbuf->ol_flags;
	mbuf->ol_flags |= ipv6 ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4;
	for (size_t i = 0; i < RTE_DIM(CHECKSUMS); i++)
		if (checksums & CHECKSUMS[i].checksum)
			mbuf->ol_flags |= CHECKSUMS[i].flag;
	mbuf->tx_offload = 0;
	mbuf->l2_len = link_length;
	mbuf->l3_len = network_length;
	if (rte_eth_tx_prepare(port, queue, &mbuf, 1) == 1)
		return true;
	mbuf->ol_flags = before;
	return false;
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
