#include "port.h"

#include <netinet/in.h>

#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>
#include <rte_flow.h>
#include <rte_mbuf_dyn.h>

#define HASHED (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP)
#define CHECKSUM_FLAGS (RTE_MBUF_F_TX_IP_CKSUM | RTE_MBUF_F_TX_L4_MASK)

static const struct {
	uint32_t checksum;
	uint64_t offload, flag;
} CHECKSUMS[] = {
	{ DETENT_CHECKSUM_IPV4, RTE_ETH_TX_OFFLOAD_IPV4_CKSUM, RTE_MBUF_F_TX_IP_CKSUM },
	{ DETENT_CHECKSUM_TCP, RTE_ETH_TX_OFFLOAD_TCP_CKSUM, RTE_MBUF_F_TX_TCP_CKSUM },
	{ DETENT_CHECKSUM_UDP, RTE_ETH_TX_OFFLOAD_UDP_CKSUM, RTE_MBUF_F_TX_UDP_CKSUM },
};

int detent_port_info(uint16_t port, struct detent_port_info *info)
{
	struct rte_eth_dev_info device;
	int status = rte_eth_dev_info_get(port, &device);
	if (status != 0)
		return status;
	const struct rte_devargs *devargs = device.device ? rte_dev_devargs(device.device) : NULL;
	uint32_t longest_frame = device.max_rx_pktlen - RTE_ETHER_CRC_LEN;
	*info = (struct detent_port_info){
		.driver = device.driver_name,
		.arguments = devargs ? devargs->args : NULL,
		.max_rx_queues = device.max_rx_queues,
		.max_tx_queues = device.max_tx_queues,
		.max_mtu = RTE_MIN((uint32_t)device.max_mtu, longest_frame - RTE_ETHER_HDR_LEN),
		.longest_frame = longest_frame,
		.rss = (device.flow_type_rss_offloads & HASHED) != 0,
		.rss_key_size = device.hash_key_size,
		.rss_table_size = device.reta_size,
		.timestamps = (device.rx_offload_capa & RTE_ETH_RX_OFFLOAD_TIMESTAMP) != 0,
	};
	for (size_t i = 0; i < RTE_DIM(CHECKSUMS); i++)
		if (device.tx_offload_capa & CHECKSUMS[i].offload)
			info->checksums |= CHECKSUMS[i].checksum;
	return 0;
}

int detent_port_configure(uint16_t port, const struct detent_port_conf *wanted)
{
	struct rte_eth_dev_info device;
	int status = rte_eth_dev_info_get(port, &device);
	if (status != 0)
		return status;

	struct rte_eth_conf conf = { .rxmode.mtu = wanted->mtu };
	if (wanted->scatter)
		conf.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_SCATTER;
	if (wanted->timestamps)
		conf.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_TIMESTAMP;
	uint64_t hashed = device.flow_type_rss_offloads & HASHED;
	if (wanted->rss && hashed != 0) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = hashed;
		if (wanted->rss_key != NULL) {
			conf.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_RSS_HASH;
			conf.rx_adv_conf.rss_conf.rss_key = wanted->rss_key;
			conf.rx_adv_conf.rss_conf.rss_key_len = wanted->rss_key_size;
		}
	}
	conf.rxmode.offloads &= device.rx_offload_capa;
	for (size_t i = 0; i < RTE_DIM(CHECKSUMS); i++)
		if (wanted->checksums & CHECKSUMS[i].checksum)
			conf.txmode.offloads |= CHECKSUMS[i].offload;
	return rte_eth_dev_configure(port, wanted->rx_queues, wanted->tx_queues, &conf);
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

int detent_port_set_rss_table(uint16_t port, const uint16_t *queues, uint16_t size)
{
	enum { GROUP = RTE_ETH_RETA_GROUP_SIZE };
	struct rte_eth_rss_reta_entry64 groups[size / GROUP + 1];
	memset(groups, 0, sizeof(groups));
	for (unsigned i = 0; i < size; i++) {
		groups[i / GROUP].mask |= RTE_BIT64(i % GROUP);
		groups[i / GROUP].reta[i % GROUP] = queues[i];
	}
	return rte_eth_dev_rss_reta_update(port, groups, size);
}

bool detent_port_add_mark(uint16_t port, const struct detent_mark_rule *rule)
{
	struct rte_flow_item_ipv4 ip = { 0 }, ip_mask = { 0 };
	ip.hdr.src_addr = rte_cpu_to_be_32(rule->source);
	ip.hdr.dst_addr = rte_cpu_to_be_32(rule->destination);
	ip_mask.hdr.src_addr = rte_cpu_to_be_32(rule->source_mask);
	ip_mask.hdr.dst_addr = rte_cpu_to_be_32(rule->destination_mask);
	struct rte_flow_item_tcp tcp = { 0 }, tcp_mask = { 0 };
	struct rte_flow_item_udp udp = { 0 }, udp_mask = { 0 };
	tcp.hdr.src_port = udp.hdr.src_port = rte_cpu_to_be_16(rule->source_port);
	tcp.hdr.dst_port = udp.hdr.dst_port = rte_cpu_to_be_16(rule->destination_port);
	tcp_mask.hdr.src_port = udp_mask.hdr.src_port = rule->source_port ? UINT16_MAX : 0;
	tcp_mask.hdr.dst_port = udp_mask.hdr.dst_port = rule->destination_port ? UINT16_MAX : 0;

	struct rte_flow_item pattern[] = {
		{ .type = RTE_FLOW_ITEM_TYPE_ETH },
		{ .type = RTE_FLOW_ITEM_TYPE_IPV4, .spec = &ip, .mask = &ip_mask },
		{ .type = RTE_FLOW_ITEM_TYPE_END },
		{ .type = RTE_FLOW_ITEM_TYPE_END },
	};
	if (rule->protocol == IPPROTO_TCP) {
		pattern[2] = (struct rte_flow_item){ RTE_FLOW_ITEM_TYPE_TCP, &tcp, NULL, &tcp_mask };
	} else if (rule->protocol == IPPROTO_UDP) {
		pattern[2] = (struct rte_flow_item){ RTE_FLOW_ITEM_TYPE_UDP, &udp, NULL, &udp_mask };
	} else if (rule->protocol != 0) {
		ip.hdr.next_proto_id = rule->protocol;
		ip_mask.hdr.next_proto_id = UINT8_MAX;
	}
	struct rte_flow_action_mark mark = { .id = rule->mark };
	struct rte_flow_action actions[] = {
		{ .type = RTE_FLOW_ACTION_TYPE_PASSTHRU },
		{ .type = RTE_FLOW_ACTION_TYPE_MARK, .conf = &mark },
		{ .type = RTE_FLOW_ACTION_TYPE_END },
	};
	struct rte_flow_attr attributes = { .ingress = 1 };
	struct rte_flow_error error;
	return rte_flow_create(port, &attributes, pattern, actions, &error) != NULL;
}

void detent_port_clear_marks(uint16_t port)
{
	struct rte_flow_error error;
	rte_flow_flush(port, &error);
}

int detent_port_start_clock(uint16_t port, struct detent_timestamp_field *field)
{
	uint64_t ticks;
	/* ice shows its clock, and runs it, only for PTP. */
	int status = rte_eth_read_clock(port, &ticks) == 0 ? 0 : rte_eth_timesync_enable(port);
	return status != 0 ? status : rte_mbuf_dyn_rx_timestamp_register(&field->offset, &field->flag);
}

int detent_port_read_clock(uint16_t port, uint64_t *ticks)
{
	int status = rte_eth_read_clock(port, ticks);
	struct timespec time;
	if (status == -ENOTSUP && (status = rte_eth_timesync_read_time(port, &time)) == 0)
		*ticks = (uint64_t)time.tv_sec * NS_PER_S + time.tv_nsec;
	return status;
}

bool detent_checksums_prepare(uint16_t port, uint16_t queue, struct rte_mbuf *mbuf,
			      uint32_t checksums, bool ipv6, uint16_t link_length,
			      uint16_t network_length)
{
	uint64_t plain = mbuf->ol_flags & ~RTE_MBUF_F_TX_OFFLOAD_MASK;
	mbuf->ol_flags = plain | (ipv6 ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4);
	mbuf->tx_offload = 0;
	mbuf->l2_len = link_length;
	mbuf->l3_len = network_length;
	mbuf->l4_len = checksums;
	detent_checksums_arm(mbuf, checksums);
	bool is_prepared = rte_eth_tx_prepare(port, queue, &mbuf, 1) == 1;
	detent_checksums_disarm(mbuf);
	if (!is_prepared)
		mbuf->ol_flags = plain;
	return is_prepared;
}

bool detent_checksums_are_current(const struct rte_mbuf *mbuf)
{
	return mbuf->tso_segsz == mbuf->data_len;
}

void detent_checksums_arm(struct rte_mbuf *mbuf, uint32_t offered)
{
	if (mbuf->l4_len & ~offered)
		return;
	for (size_t i = 0; i < RTE_DIM(CHECKSUMS); i++)
		if (mbuf->l4_len & CHECKSUMS[i].checksum)
			mbuf->ol_flags |= CHECKSUMS[i].flag;
	mbuf->l4_len = 0;
	mbuf->tso_segsz = 0;
}

void detent_checksums_disarm(struct rte_mbuf *mbuf)
{
	for (size_t i = 0; i < RTE_DIM(CHECKSUMS); i++) {
		uint64_t field = CHECKSUMS[i].flag & RTE_MBUF_F_TX_L4_MASK ? RTE_MBUF_F_TX_L4_MASK :
									     CHECKSUMS[i].flag;
		if ((mbuf->ol_flags & field) == CHECKSUMS[i].flag)
			mbuf->l4_len |= CHECKSUMS[i].checksum;
	}
	mbuf->ol_flags &= ~CHECKSUM_FLAGS;
	mbuf->tso_segsz = mbuf->data_len;
}
