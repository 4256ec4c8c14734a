/* The way of frames: the cable, the filters, the rings and the burst calls. */
#define _GNU_SOURCE
#include "model.h"

#include <stdlib.h>
#include <sys/socket.h>

#include <rte_ip.h>
#include <rte_mbuf_dyn.h>
#include <rte_thash.h>

enum {
	/* Vector receive loops take this many at a time, and at most MOST_AT_ONCE. */
	STEP = 8,
	MOST_AT_ONCE = 32,
	/* Sent mbufs are freed only when fewer descriptors are left. */
	FREE_THRESHOLD = 32,
	SHORTEST = 17,
	/* Nanoseconds from a burst call to the cable. */
	TX_DELAY = 3000000,
	/* And from "fail" to the end of a driver's own repair. */
	REPAIR_TIME = 300000000,
};

__thread bool is_worker;

static bool passes_filter(const struct port *port, const struct rte_ether_addr *to)
{
	bool is_group = rte_is_multicast_ether_addr(to);
	if (rte_is_broadcast_ether_addr(to) || (is_group && port->takes_all_multicast))
		return true;
	if (port->is_promiscuous && (!is_group || port->model->promiscuous == FOR_ALL))
		return true;
	for (unsigned i = 0; i < port->address_count; i++)
		if (rte_is_same_ether_addr(to, &port->addresses[i]))
			return true;
	return false;
}

/* Hashes and marks untagged IPv4, the hash by DPDK's own Toeplitz code. */
static void classify(const struct port *port, struct frame *frame)
{
	struct rte_ipv4_hdr ip;
	uint16_t ports[2] = { 0, 0 };
	if (frame->length < 14 + 24 || frame->data[12] != 8 || frame->data[13] != 0)
		return;
	memcpy(&ip, frame->data + 14, sizeof(ip));
	bool has_ports = (ip.next_proto_id == IPPROTO_TCP || ip.next_proto_id == IPPROTO_UDP) &&
			 (ntohs(ip.fragment_offset) & 0x3fff) == 0;
	if (has_ports)
		memcpy(ports, frame->data + 14 + sizeof(ip), sizeof(ports));
	uint32_t words[] = { ntohl(ip.src_addr), ntohl(ip.dst_addr),
			     (uint32_t)ntohs(ports[0]) << 16 | ntohs(ports[1]) };
	frame->hash = rte_softrss(words, has_ports ? 3 : 2, port->key);
	frame->is_hashed = true;
	/* The last rule wins, since no NIC promises that the first does. */
	for (const struct mark *rule = port->marks; rule < port->marks + port->mark_count; rule++) {
		if (((ip.src_addr ^ rule->ip.src_addr) & rule->ip_mask.src_addr) == 0 &&
		    ((ip.dst_addr ^ rule->ip.dst_addr) & rule->ip_mask.dst_addr) == 0 &&
		    ((ip.next_proto_id ^ rule->ip.next_proto_id) & rule->ip_mask.next_proto_id) == 0 &&
		    ((ports[0] ^ rule->ports[0]) & rule->port_masks[0]) == 0 &&
		    ((ports[1] ^ rule->ports[1]) & rule->port_masks[1]) == 0) {
			frame->mark = rule->id;
			frame->is_marked = true;
		}
	}
}

static void arrive(struct port *port, const uint8_t *data, size_t length)
{
	if (!port->has_link || !passes_filter(port, (const struct rte_ether_addr *)data))
		return;
	/* A device whose limit has no room for a tag adds that by itself. */
	size_t tag = data[12] == 0x81 && port->model->overhead == 18 ? 4 : 0;
	if (length + RTE_ETHER_CRC_LEN > port->mtu + port->model->overhead + tag) {
		port->stats.ierrors++;
		return;
	}
	struct frame *frame = calloc(1, sizeof(*frame) + length);
	memcpy(frame->data, data, length);
	frame->length = length;
	frame->time = nanoseconds();
	classify(port, frame);
	bool has_rss = port->conf.rxmode.mq_mode == RTE_ETH_MQ_RX_RSS;
	unsigned number = has_rss ? port->table[frame->hash % port->model->table_size] : 0;
	if (port->model->has_queue_pairs)
		number = frame->hash % RTE_MAX(port->rx_queues, port->tx_queues);
	frame->is_hashed &= has_rss;
	struct rx_queue *queue = &port->rx[number];
	if (number >= port->rx_queues || queue->waiting == queue->size) {
		port->stats.imissed++;
		free(frame);
		return;
	}
	*queue->last = frame;
	queue->last = &frame->next;
	queue->waiting++;
	port->stats.ipackets++;
	port->stats.ibytes += length;
}

static void obey(struct port *port, const char *word)
{
	if (strcmp(word, "cut") == 0 || strcmp(word, "mend") == 0)
		port->is_cut = word[0] == 'c';
	if (strcmp(word, "fail") != 0)
		return;
	port->has_failed = true;
	port->refused_resets = port->model->parent_mtu != 0;
	if (port->model->failure == ASKS_FOR_RESET)
		announce(port, RTE_ETH_EVENT_INTR_RESET);
	if (port->model->failure == MENDS_ITSELF) {
		port->link_time = nanoseconds() + REPAIR_TIME;
		announce(port, RTE_ETH_EVENT_ERR_RECOVERING);
	}
}

static bool put_on_cable(struct port *port, const void *data, size_t length, bool may_block)
{
	return sendto(port->socket, data, length, may_block ? 0 : MSG_DONTWAIT,
		      (struct sockaddr *)&port->peer, sizeof(port->peer)) >= 0 || errno != EAGAIN;
}

/* A NIC sums what it finds, so the fields must hold what DPDK's interface prescribes. */
static void fill_checksums(const struct rte_mbuf *mbuf, uint8_t *data)
{
	uint8_t *ip = data + mbuf->l2_len, *transport = ip + mbuf->l3_len;
	uint64_t kind = mbuf->ol_flags & RTE_MBUF_F_TX_L4_MASK;
	if (mbuf->ol_flags & RTE_MBUF_F_TX_IP_CKSUM) {
		uint16_t sum = ~rte_raw_cksum(ip, mbuf->l3_len);
		memcpy(ip + 10, &sum, sizeof(sum));
	}
	if (kind != 0) {
		uint16_t sum = ~rte_raw_cksum(transport, data + mbuf->data_len - transport);
		sum = sum == 0 && kind == RTE_MBUF_F_TX_UDP_CKSUM ? 0xffff : sum;
		memcpy(transport + (kind == RTE_MBUF_F_TX_TCP_CKSUM ? 16 : 6), &sum, sizeof(sum));
	}
}

static void send_due(struct port *port, struct tx_queue *queue, bool may_block)
{
	static __thread uint8_t data[UINT16_MAX];
	for (; queue->sent < queue->given && !queue->is_hung; queue->sent++) {
		const struct rte_mbuf *mbuf = queue->ring[queue->sent % queue->size].mbuf;
		if (queue->ring[queue->sent % queue->size].due > nanoseconds())
			return;
		if (!port->has_link)
			continue;
		size_t length = RTE_MAX(mbuf->data_len, 60);
		memset(data, 0, 60);
		memcpy(data, rte_pktmbuf_mtod(mbuf, void *), mbuf->data_len);
		fill_checksums(mbuf, data);
		if (!put_on_cable(port, data, length, may_block))
			return;
		port->stats.opackets++;
		port->stats.obytes += length;
	}
}

void work_cable(struct port *port, bool may_block)
{
	static __thread uint8_t data[UINT16_MAX];
	bool is_due = port->is_started && nanoseconds() >= port->link_time;
	if (is_due && port->has_failed && port->model->failure == MENDS_ITSELF) {
		port->has_failed = false;
		announce(port, RTE_ETH_EVENT_RECOVERY_SUCCESS);
	}
	bool has_link = is_due && !port->is_cut && !port->has_failed;
	port->has_link = has_link && (port->has_link || put_on_cable(port, "up", 2, false));
	for (ssize_t length; (length = recv(port->socket, data, sizeof(data) - 1, MSG_DONTWAIT)) > 0;) {
		data[length] = 0;
		if (length < RTE_ETHER_HDR_LEN)
			obey(port, (const char *)data);
		else if (!port->has_failed && !port->is_cut)
			arrive(port, data, length);
	}
	for (unsigned i = 0; i < port->tx_queues && port->is_started && !port->has_failed; i++)
		send_due(port, &port->tx[i], may_block);
}

static bool enter_burst(struct port *port)
{
	is_worker = true;
	__atomic_add_fetch(&port->bursts, 1, __ATOMIC_SEQ_CST);
	pthread_mutex_lock(&port->lock);
	if (!port->is_started)
		violation(port, "a queue was used while the port was stopped");
	return port->is_started;
}

static uint16_t leave_burst(struct port *port, uint16_t count)
{
	pthread_mutex_unlock(&port->lock);
	__atomic_sub_fetch(&port->bursts, 1, __ATOMIC_SEQ_CST);
	return count;
}

/* A chain, if one buffer is too small. */
static struct rte_mbuf *to_mbuf(const struct rx_queue *queue, const struct frame *frame)
{
	struct rte_mbuf *first = NULL;
	for (uint16_t done = 0, part; done < frame->length; done += part) {
		struct rte_mbuf *segment = rte_pktmbuf_alloc(queue->pool);
		if (segment == NULL) {
			rte_pktmbuf_free(first);
			return NULL;
		}
		part = RTE_MIN(frame->length - done, (int)rte_pktmbuf_tailroom(segment));
		memcpy(rte_pktmbuf_append(segment, part), frame->data + done, part);
		if (first == NULL)
			first = segment;
		else
			rte_pktmbuf_chain(first, segment);
	}
	first->hash.rss = frame->is_hashed ? frame->hash : 0xdeadbeef;
	first->hash.fdir.hi = frame->is_marked ? frame->mark : 0xdeadbeef;
	first->ol_flags = (frame->is_hashed ? RTE_MBUF_F_RX_RSS_HASH : 0) |
			  (frame->is_marked ? RTE_MBUF_F_RX_FDIR | RTE_MBUF_F_RX_FDIR_ID : 0);
	if (queue->port->conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_TIMESTAMP) {
		static int offset;
		static uint64_t flag;
		if (flag == 0)
			rte_mbuf_dyn_rx_timestamp_register(&offset, &flag);
		*RTE_MBUF_DYNFIELD(first, offset, uint64_t *) = device_clock(queue->port, frame->time);
		first->ol_flags |= flag;
	}
	return first;
}

static uint16_t receive(void *data, struct rte_mbuf **mbufs, uint16_t wanted)
{
	struct rx_queue *queue = data;
	uint16_t count = 0, most = RTE_MIN(wanted / STEP * STEP, (int)MOST_AT_ONCE);
	/* An idle worker must not keep the lock from the device. */
	is_worker = true;
	if (__atomic_load_n(&queue->waiting, __ATOMIC_RELAXED) == 0 &&
	    __atomic_load_n(&queue->port->is_started, __ATOMIC_RELAXED))
		return 0;
	for (bool is_running = enter_burst(queue->port); is_running && count < most && queue->first;) {
		struct frame *frame = queue->first;
		if ((mbufs[count] = to_mbuf(queue, frame)) == NULL) {
			queue->port->stats.rx_nombuf++;
			break;
		}
		if ((queue->first = frame->next) == NULL)
			queue->last = &queue->first;
		queue->waiting--;
		count++;
		free(frame);
	}
	return leave_burst(queue->port, count);
}

static const char *fault_of(const struct port *port, const struct rte_mbuf *mbuf)
{
	uint64_t checksums = mbuf->ol_flags & (RTE_MBUF_F_TX_IP_CKSUM | RTE_MBUF_F_TX_L4_MASK);
	if (mbuf->pkt_len < SHORTEST || mbuf->pkt_len > port->mtu + RTE_ETHER_HDR_LEN + 8u)
		return "a frame of an illegal length has hung a queue";
	if (mbuf->nb_segs != 1 || mbuf->pkt_len != mbuf->data_len)
		return "a chain was sent without that offload";
	if (RTE_MBUF_HAS_EXTBUF(mbuf))
		return "a buffer that need not be contiguous was sent";
	if ((checksums != 0 && port->conf.txmode.offloads == 0) ||
	    ((checksums & RTE_MBUF_F_TX_IP_CKSUM) && port->model->lacks_ip_checksum))
		return "checksums were requested without that offload";
	if (checksums != 0 && mbuf->l2_len + mbuf->l3_len > mbuf->data_len)
		return "checksums were requested beyond a frame's end";
	return NULL;
}

static uint16_t transmit(void *data, struct rte_mbuf **mbufs, uint16_t offered)
{
	struct tx_queue *queue = data;
	uint16_t count = 0;
	if (!enter_burst(queue->port))
		return leave_burst(queue->port, 0);
	while (queue->size - (queue->given - queue->freed) < FREE_THRESHOLD && queue->freed < queue->sent)
		rte_pktmbuf_free(queue->ring[queue->freed++ % queue->size].mbuf);
	for (; count < offered && queue->given - queue->freed < queue->size; count++) {
		const char *fault = fault_of(queue->port, mbufs[count]);
		if (fault != NULL && !queue->is_hung) {
			violation(queue->port, fault);
			queue->is_hung = true;
		}
		queue->ring[queue->given % queue->size].mbuf = mbufs[count];
		queue->ring[queue->given++ % queue->size].due = nanoseconds() + TX_DELAY;
	}
	return leave_burst(queue->port, count);
}

static uint16_t prepare(void *queue __rte_unused, struct rte_mbuf **mbufs __rte_unused, uint16_t count)
{
	return count;
}

void take_over_bursts(struct port *port)
{
	static void *no_callbacks[QUEUES];
	struct rte_eth_fp_ops *operations = &rte_eth_fp_ops[port->id];
	for (unsigned i = 0; i < QUEUES; i++) {
		port->rx_data[i] = &port->rx[i];
		port->tx_data[i] = &port->tx[i];
	}
	operations->rxq = (struct rte_ethdev_qdata){ port->rx_data, (void *)no_callbacks };
	operations->txq = (struct rte_ethdev_qdata){ port->tx_data, (void *)no_callbacks };
	operations->rx_pkt_burst = receive;
	operations->tx_pkt_burst = transmit;
	operations->tx_pkt_prepare = prepare;
}
