/* DPDK's control calls, as the modelled drivers answer them. Other ports' calls go on to DPDK. */
#define _GNU_SOURCE
#include "model.h"

#include <dlfcn.h>
#include <stdlib.h>

#include <rte_cycles.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* Declares `port`, and holds its lock to the end of the function. */
#define ON_PORT(name, id, ...)                                                  \
	struct port *port __attribute__((cleanup(leave))) = enter(id);          \
	if (port == NULL)                                                       \
		return REAL(name)(id, ##__VA_ARGS__)

/* DPDK's own functions call those here, and then mean the null driver. */
static __thread bool is_inside;

static struct port *enter(uint16_t id)
{
	struct port *port = is_inside ? NULL : strict_port(id);
	if (port == NULL)
		return NULL;
	if (__atomic_add_fetch(&port->calls, 1, __ATOMIC_SEQ_CST) > 1)
		violation(port, "two threads made control calls at once");
	pthread_mutex_lock(&port->lock);
	is_inside = true;
	return port;
}

static void leave(struct port **port)
{
	if (*port == NULL)
		return;
	is_inside = false;
	pthread_mutex_unlock(&(*port)->lock);
	__atomic_sub_fetch(&(*port)->calls, 1, __ATOMIC_SEQ_CST);
}

static uint64_t rx_offloads(const struct model *model)
{
	return RTE_ETH_RX_OFFLOAD_SCATTER | (model->table_size ? RTE_ETH_RX_OFFLOAD_RSS_HASH : 0) |
	       (model->clock != NO_CLOCK ? RTE_ETH_RX_OFFLOAD_TIMESTAMP : 0);
}

int rte_eth_dev_info_get(uint16_t id, struct rte_eth_dev_info *info)
{
	ON_PORT(rte_eth_dev_info_get, id, info);
	const struct model *model = port->model;
	int status = REAL(rte_eth_dev_info_get)(id, info);
	info->driver_name = model->driver;
	info->max_rx_queues = info->max_tx_queues = QUEUES;
	info->max_mtu = model->max_mtu;
	info->max_rx_pktlen = model->max_mtu + model->overhead;
	info->hash_key_size = model->key_size;
	/* vmxnet3 has a table only once RSS is configured. */
	bool hides_table = model->has_second_ring && port->conf.rxmode.mq_mode != RTE_ETH_MQ_RX_RSS;
	info->reta_size = hides_table ? 0 : model->table_size;
	info->flow_type_rss_offloads =
		model->table_size ? RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_UDP : 0;
	info->rx_offload_capa = rx_offloads(model);
	info->tx_offload_capa = RTE_ETH_TX_OFFLOAD_TCP_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM |
				(model->lacks_ip_checksum ? 0 : RTE_ETH_TX_OFFLOAD_IPV4_CKSUM);
	return status;
}

int rte_eth_dev_configure(uint16_t id, uint16_t rx, uint16_t tx, const struct rte_eth_conf *conf)
{
	ON_PORT(rte_eth_dev_configure, id, rx, tx, conf);
	const struct model *model = port->model;
	const struct rte_eth_rss_conf *rss = &conf->rx_adv_conf.rss_conf;
	bool has_rss = conf->rxmode.mq_mode == RTE_ETH_MQ_RX_RSS;
	if (rx > QUEUES || tx > QUEUES || conf->rxmode.mtu > model->max_mtu ||
	    (conf->rxmode.offloads & ~rx_offloads(model)) || (has_rss && model->table_size == 0) ||
	    (!has_rss && (conf->rxmode.offloads & RTE_ETH_RX_OFFLOAD_RSS_HASH)) ||
	    (rss->rss_key != NULL && rss->rss_key_len != model->key_size) ||
	    (model->needs_power_of_two_queues && !rte_is_power_of_2(rx)))
		return -EINVAL;
	int status = REAL(rte_eth_dev_configure)(id, rx, tx, &(struct rte_eth_conf){ 0 });
	if (status != 0)
		return status;
	port->conf = *conf;
	port->conf.rxmode.mtu = conf->rxmode.mtu ?: RTE_ETHER_MTU;
	port->mtu = model->needs_set_mtu ? RTE_ETHER_MTU : port->conf.rxmode.mtu;
	port->rx_queues = rx;
	port->tx_queues = tx;
	return 0;
}

int rte_eth_dev_set_mtu(uint16_t id, uint16_t mtu)
{
	ON_PORT(rte_eth_dev_set_mtu, id, mtu);
	if (port->is_started || mtu > port->model->max_mtu)
		return port->is_started ? -EBUSY : -EINVAL;
	port->mtu = mtu;
	return 0;
}

static bool is_ring_size(const struct port *port, uint16_t size)
{
	return size > 32 && size <= SLOTS && size % 32 == 0 &&
	       (!port->model->needs_power_of_two_rings || rte_is_power_of_2(size));
}

int rte_eth_rx_queue_setup(uint16_t id, uint16_t queue, uint16_t size, unsigned socket,
			   const struct rte_eth_rxconf *conf, struct rte_mempool *pool)
{
	ON_PORT(rte_eth_rx_queue_setup, id, queue, size, socket, conf, pool);
	if (!is_ring_size(port, size))
		return -EINVAL;
	int status = REAL(rte_eth_rx_queue_setup)(id, queue, size, socket, conf, pool);
	if (status == 0)
		port->rx[queue] = (struct rx_queue){ port, pool, size, .last = &port->rx[queue].first };
	return status;
}

int rte_eth_tx_queue_setup(uint16_t id, uint16_t queue, uint16_t size, unsigned socket,
			   const struct rte_eth_txconf *conf)
{
	ON_PORT(rte_eth_tx_queue_setup, id, queue, size, socket, conf);
	if (!is_ring_size(port, size))
		return -EINVAL;
	int status = REAL(rte_eth_tx_queue_setup)(id, queue, size, socket, conf);
	if (status == 0)
		port->tx[queue] = (struct tx_queue){ port, size };
	return status;
}

static int fill_rings(struct port *port, struct rx_queue *queue)
{
	bool scatters = port->conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_SCATTER;
	int room = rte_pktmbuf_data_room_size(queue->pool) - RTE_PKTMBUF_HEADROOM;
	if (!scatters && port->mtu + port->model->overhead > room)
		return -EINVAL;
	unsigned rings = port->model->has_second_ring ? 2 : 1;
	rings += port->model->has_ring_for_jumbo && scatters ? 4 : 0;
	queue->posted = realloc(queue->posted, rings * queue->size * sizeof(*queue->posted));
	if (rte_pktmbuf_alloc_bulk(queue->pool, queue->posted, rings * queue->size) != 0)
		return -ENOMEM;
	queue->posted_count = rings * queue->size;
	return 0;
}

static void empty_rings(struct port *port)
{
	for (struct rx_queue *queue = port->rx; queue < port->rx + port->rx_queues; queue++) {
		rte_pktmbuf_free_bulk(queue->posted, queue->posted_count);
		for (struct frame *frame; (frame = queue->first) != NULL; free(frame))
			queue->first = frame->next;
		queue->last = &queue->first;
		queue->posted_count = queue->waiting = 0;
	}
	for (struct tx_queue *queue = port->tx; queue < port->tx + port->tx_queues; queue++)
		for (; queue->freed < queue->given; queue->sent = ++queue->freed)
			rte_pktmbuf_free(queue->ring[queue->freed % queue->size].mbuf);
}

static void watch_device(struct rte_timer *timer __rte_unused, void *argument)
{
	struct port *port = argument;
	if (__atomic_load_n(&port->has_failed, __ATOMIC_RELAXED))
		announce(port, RTE_ETH_EVENT_INTR_RESET);
}

int rte_eth_dev_start(uint16_t id)
{
	ON_PORT(rte_eth_dev_start, id);
	const struct model *model = port->model;
	int status = model->parent_mtu != 0 && port->mtu > model->parent_mtu ? -EINVAL : 0;
	for (unsigned i = 0; i < port->rx_queues && status == 0; i++)
		status = fill_rings(port, &port->rx[i]);
	if (status != 0 || (status = REAL(rte_eth_dev_start)(id)) != 0) {
		empty_rings(port);
		return status;
	}
	/* Drivers read the key now, not when they are given it. Some make up their own. */
	const uint8_t *key = port->conf.rx_adv_conf.rss_conf.rss_key;
	for (unsigned i = 0; i < RTE_MAX(model->key_size, 40); i++)
		port->key[i] = key != NULL ? key[i] : (i + id + 1) * 0x9e3779b1u >> 13;
	for (unsigned i = 0; i < model->table_size; i++)
		port->table[i] = i % port->rx_queues;
	if (model->failure == ASKS_FROM_TIMER) {
		rte_timer_subsystem_init();
		rte_timer_reset(&port->watchdog, rte_get_timer_hz() / 10, PERIODICAL, rte_lcore_id(),
				watch_device, port);
	}
	take_over_bursts(port);
	port->link_time = nanoseconds() + port->negotiation;
	port->is_started = true;
	return 0;
}

static int stop(struct port *port)
{
	if (__atomic_load_n(&port->bursts, __ATOMIC_SEQ_CST) > 0)
		violation(port, "the port was stopped while a queue was in use");
	if (!port->is_started)
		return 0;
	/* What a slow reader of the cable has held up is no fault of the program's. */
	work_cable(port, true);
	port->is_started = port->has_link = false;
	if (port->model->failure == ASKS_FROM_TIMER)
		rte_timer_stop_sync(&port->watchdog);
	empty_rings(port);
	int status = REAL(rte_eth_dev_stop)(port->id);
	take_over_bursts(port);
	return status;
}

int rte_eth_dev_stop(uint16_t id)
{
	ON_PORT(rte_eth_dev_stop, id);
	return stop(port);
}

/* A VF's first attempt fails, as it does while its parent is down. */
int rte_eth_dev_reset(uint16_t id)
{
	ON_PORT(rte_eth_dev_reset, id);
	stop(port);
	if (port->refused_resets > 0) {
		port->refused_resets--;
		return -EAGAIN;
	}
	port->has_failed = port->is_promiscuous = port->takes_all_multicast = false;
	port->has_running_clock = false;
	port->rx_queues = port->tx_queues = port->mark_count = 0;
	port->address_count = 1;
	port->stats = (struct rte_eth_stats){ 0 };
	return 0;
}

int rte_eth_link_get_nowait(uint16_t id, struct rte_eth_link *link)
{
	ON_PORT(rte_eth_link_get_nowait, id, link);
	if (is_worker)
		violation(port, "a worker waited for the firmware");
	*link = (struct rte_eth_link){ 0 };
	link->link_status = port->has_link;
	link->link_duplex = RTE_ETH_LINK_FULL_DUPLEX;
	link->link_speed = RTE_ETH_SPEED_NUM_1G;
	return 0;
}

int rte_eth_stats_get(uint16_t id, struct rte_eth_stats *stats)
{
	ON_PORT(rte_eth_stats_get, id, stats);
	work_cable(port, false);
	*stats = port->stats;
	return 0;
}

int rte_eth_macaddr_get(uint16_t id, struct rte_ether_addr *address)
{
	ON_PORT(rte_eth_macaddr_get, id, address);
	*address = port->addresses[0];
	return 0;
}

int rte_eth_dev_default_mac_addr_set(uint16_t id, struct rte_ether_addr *address)
{
	ON_PORT(rte_eth_dev_default_mac_addr_set, id, address);
	if (port->model->promiscuous == UNSUPPORTED)
		return -ENOTSUP;
	port->addresses[0] = *address;
	return 0;
}

int rte_eth_dev_mac_addr_add(uint16_t id, struct rte_ether_addr *address, uint32_t pool)
{
	ON_PORT(rte_eth_dev_mac_addr_add, id, address, pool);
	if (port->model->promiscuous == UNSUPPORTED || port->address_count == ADDRESSES)
		return port->address_count == ADDRESSES ? -ENOSPC : -ENOTSUP;
	port->addresses[port->address_count++] = *address;
	return 0;
}

int rte_eth_dev_set_mc_addr_list(uint16_t id, struct rte_ether_addr *addresses, uint32_t count)
{
	ON_PORT(rte_eth_dev_set_mc_addr_list, id, addresses, count);
	return -ENOTSUP;
}

int rte_eth_promiscuous_enable(uint16_t id)
{
	ON_PORT(rte_eth_promiscuous_enable, id);
	if (port->model->promiscuous >= REFUSED)
		return port->model->promiscuous == REFUSED ? -EAGAIN : -ENOTSUP;
	port->is_promiscuous = true;
	return 0;
}

int rte_eth_promiscuous_get(uint16_t id)
{
	ON_PORT(rte_eth_promiscuous_get, id);
	return port->is_promiscuous;
}

int rte_eth_allmulticast_enable(uint16_t id)
{
	ON_PORT(rte_eth_allmulticast_enable, id);
	port->takes_all_multicast = port->model->promiscuous != UNSUPPORTED;
	return port->takes_all_multicast ? 0 : -ENOTSUP;
}

int rte_eth_dev_rss_reta_update(uint16_t id, struct rte_eth_rss_reta_entry64 *groups, uint16_t size)
{
	ON_PORT(rte_eth_dev_rss_reta_update, id, groups, size);
	if (size != port->model->table_size || port->conf.rxmode.mq_mode != RTE_ETH_MQ_RX_RSS)
		return -EINVAL;
	for (unsigned i = 0; i < size; i++) {
		if (groups[i / 64].reta[i % 64] >= port->rx_queues)
			return -EINVAL;
		if (groups[i / 64].mask >> i % 64 & 1)
			port->table[i] = groups[i / 64].reta[i % 64];
	}
	return 0;
}

struct rte_flow *rte_flow_create(uint16_t id, const struct rte_flow_attr *attributes,
				 const struct rte_flow_item *items, const struct rte_flow_action *actions,
				 struct rte_flow_error *error)
{
	ON_PORT(rte_flow_create, id, attributes, items, actions, error);
	if (!port->model->has_marks || port->mark_count == MARKS)
		return NULL;
	struct mark *mark = &port->marks[port->mark_count++];
	*mark = (struct mark){ 0 };
	for (; items->type != RTE_FLOW_ITEM_TYPE_END; items++) {
		if (items->type == RTE_FLOW_ITEM_TYPE_IPV4) {
			memcpy(&mark->ip, items->spec, sizeof(mark->ip));
			memcpy(&mark->ip_mask, items->mask, sizeof(mark->ip));
		} else if (items->type != RTE_FLOW_ITEM_TYPE_ETH) {
			mark->ip.next_proto_id = items->type == RTE_FLOW_ITEM_TYPE_TCP ? IPPROTO_TCP : IPPROTO_UDP;
			mark->ip_mask.next_proto_id = UINT8_MAX;
			memcpy(mark->ports, items->spec, sizeof(mark->ports));
			memcpy(mark->port_masks, items->mask, sizeof(mark->ports));
		}
	}
	for (; actions->type != RTE_FLOW_ACTION_TYPE_END; actions++)
		if (actions->type == RTE_FLOW_ACTION_TYPE_MARK)
			mark->id = ((const struct rte_flow_action_mark *)actions->conf)->id;
	return (struct rte_flow *)mark;
}

int rte_flow_flush(uint16_t id, struct rte_flow_error *error)
{
	ON_PORT(rte_flow_flush, id, error);
	return port->mark_count = 0;
}

int rte_eth_read_clock(uint16_t id, uint64_t *ticks)
{
	ON_PORT(rte_eth_read_clock, id, ticks);
	*ticks = device_clock(port, nanoseconds());
	return port->model->clock == TICK_CLOCK ? 0 : -ENOTSUP;
}

int rte_eth_timesync_enable(uint16_t id)
{
	ON_PORT(rte_eth_timesync_enable, id);
	port->has_running_clock = port->model->clock == PTP_CLOCK;
	return port->has_running_clock ? 0 : -ENOTSUP;
}

int rte_eth_timesync_read_time(uint16_t id, struct timespec *time)
{
	ON_PORT(rte_eth_timesync_read_time, id, time);
	uint64_t now = port->has_running_clock ? device_clock(port, nanoseconds()) : 0;
	*time = (struct timespec){ now / 1000000000, now % 1000000000 };
	return port->model->clock == PTP_CLOCK ? 0 : -ENOTSUP;
}

int rte_eth_dev_callback_register(uint16_t id, enum rte_eth_event_type event, rte_eth_dev_cb_fn call,
				  void *argument)
{
	ON_PORT(rte_eth_dev_callback_register, id, event, call, argument);
	port->listeners[event].call = call;
	port->listeners[event].argument = argument;
	return 0;
}

int rte_eth_dev_callback_unregister(uint16_t id, enum rte_eth_event_type event, rte_eth_dev_cb_fn call,
				    void *argument)
{
	ON_PORT(rte_eth_dev_callback_unregister, id, event, call, argument);
	port->listeners[event].call = NULL;
	return 0;
}
