/*
 * The strict port: a model of NICs and their drivers, as unforgiving as DPDK's sources say they are.
 *
 * Distributions ship no headers for writing a driver. So this is a library for LD_PRELOAD, which
 * stands in front of DPDK's ethdev calls and takes over ports of the null driver. The program
 * under test is unchanged, and makes the calls that it makes for a NIC.
 *
 * STRICT_PORTS describes ports 0, 1 and so on, with semicolons between them:
 *
 *   MODEL,SOCKET,PEER,MILLISECONDS
 *
 * A port's cable is a Unix datagram socket, which sends to PEER. Its link comes up MILLISECONDS
 * after each start. A datagram that is too short for a frame is a word: a port says "up" when it has
 * a link, and obeys "cut", "mend" and "fail".
 *
 * What would hang, corrupt or stall a real device is reported on standard error as a violation.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <sys/un.h>

#include <rte_ethdev.h>
#include <rte_flow.h>
#include <rte_timer.h>

enum { PORTS = 8, QUEUES = 8, SLOTS = 4096, ADDRESSES = 8, MARKS = 4, MOST_ENTRIES = 512 };

enum promiscuous { FOR_ALL, FOR_UNICAST, REFUSED, UNSUPPORTED };
enum clock { NO_CLOCK, PTP_CLOCK, TICK_CLOCK };
/* How a driver reports a failed device. */
enum failure { ASKS_FOR_RESET, ASKS_FROM_TIMER, MENDS_ITSELF };

struct model {
	const char *name, *driver;
	uint16_t max_mtu;
	/* What the driver adds to the MTU for the longest frame, with its CRC. */
	uint8_t overhead;
	uint8_t key_size;
	/* 0 if it has no RSS. */
	uint16_t table_size;
	enum promiscuous promiscuous;
	enum clock clock;
	enum failure failure;
	/* The MTU of a VF's parent, beyond which the start fails. */
	uint16_t parent_mtu;
	bool needs_set_mtu, needs_power_of_two_rings, needs_power_of_two_queues;
	bool has_queue_pairs, has_second_ring, has_ring_for_jumbo, has_marks, lacks_ip_checksum;
};

struct frame {
	struct frame *next;
	uint64_t time;
	uint32_t hash, mark;
	bool is_hashed, is_marked;
	uint16_t length;
	uint8_t data[];
};

struct rx_queue {
	struct port *port;
	struct rte_mempool *pool;
	uint16_t size, waiting;
	/* The buffers that the rings keep from their pool. */
	struct rte_mbuf **posted;
	unsigned posted_count;
	struct frame *first, **last;
};

struct tx_queue {
	struct port *port;
	uint16_t size;
	/* freed <= sent <= given, all counting for ever. */
	uint64_t freed, sent, given;
	bool is_hung;
	struct {
		struct rte_mbuf *mbuf;
		uint64_t due;
	} ring[SLOTS];
};

struct mark {
	uint32_t id;
	struct rte_ipv4_hdr ip, ip_mask;
	uint16_t ports[2], port_masks[2];
};

struct port {
	uint16_t id;
	const struct model *model;
	pthread_mutex_t lock;
	int socket;
	struct sockaddr_un peer;
	uint64_t negotiation, link_time;
	bool is_started, is_cut, has_failed, has_link, has_running_clock;
	/* How many threads are in burst calls, and in control calls. */
	int bursts, calls;
	unsigned refused_resets;

	struct rte_eth_conf conf;
	uint16_t rx_queues, tx_queues, mtu;
	struct rx_queue rx[QUEUES];
	struct tx_queue tx[QUEUES];
	void *rx_data[QUEUES], *tx_data[QUEUES];

	/* The first is the port's own. */
	struct rte_ether_addr addresses[ADDRESSES];
	unsigned address_count;
	bool is_promiscuous, takes_all_multicast;
	uint8_t key[52];
	uint16_t table[MOST_ENTRIES];
	struct mark marks[MARKS];
	unsigned mark_count;

	struct rte_eth_stats stats;
	struct rte_timer watchdog;
	struct {
		rte_eth_dev_cb_fn call;
		void *argument;
	} listeners[RTE_ETH_EVENT_MAX];
};

/* Null for a port that is not modelled. */
struct port *strict_port(uint16_t id);
void violation(const struct port *port, const char *what);
uint64_t nanoseconds(void);
uint64_t device_clock(const struct port *port, uint64_t time);
void announce(struct port *port, enum rte_eth_event_type event);
/* Moves frames between the cable and the queues. The caller holds the lock. */
void work_cable(struct port *port, bool may_block);
/* Makes the port's burst calls the model's. */
void take_over_bursts(struct port *port);

extern __thread bool is_worker;
