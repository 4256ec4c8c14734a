/* Setting ports up, in terms that are the same in every release of DPDK. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <rte_mbuf.h>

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
	uint16_t max_mtu;
	uint32_t longest_frame; /* without the CRC */
	bool rss;
	uint8_t rss_key_size; /* 0 if unknown */
	uint16_t rss_table_size;
	bool timestamps;
	uint32_t checksums;
};

/* Offloads that the port lacks are left out. */
struct detent_port_conf {
	uint16_t rx_queues;
	uint16_t tx_queues;
	uint16_t mtu; /* 0 for 1,500 */
	bool scatter;
	bool rss;
	uint8_t rss_key_size;
	uint8_t *rss_key; /* null for the driver's own; DPDK keeps the pointer */
	bool timestamps;
	uint32_t checksums;
};

/* IPv4 packets. Numbers are in the machine's byte order, and a protocol or port of 0 is any. */
struct detent_mark_rule {
	uint32_t mark;
	uint32_t source, source_mask, destination, destination_mask;
	uint16_t source_port, destination_port;
	uint8_t protocol;
};

struct detent_timestamp_field {
	uint64_t flag;
	int offset;
};

int detent_port_info(uint16_t port, struct detent_port_info *info);
int detent_port_configure(uint16_t port, const struct detent_port_conf *conf);
struct detent_link detent_port_link(uint16_t port);
/* `size` is the port's rss_table_size. */
int detent_port_set_rss_table(uint16_t port, const uint16_t *queues, uint16_t size);
/* Has the port mark these packets, and spread them as it does others. */
bool detent_port_add_mark(uint16_t port, const struct detent_mark_rule *rule);
void detent_port_clear_marks(uint16_t port);
/* Starts the clock of the port's timestamps if need be, and says where mbufs have them. */
int detent_port_start_clock(uint16_t port, struct detent_timestamp_field *field);
int detent_port_read_clock(uint16_t port, uint64_t *ticks);

/*
 * A request for checksums has two forms. At rest, which is harmless to any driver, an mbuf has only
 * the flag of its IP version, and its TSO fields remember the checksums and its length. It is armed
 * only for the call that hands it to a port.
 */

/* Leaves a request at rest. False, with nothing asked, if the driver refuses. */
bool detent_checksums_prepare(uint16_t port, uint16_t queue, struct rte_mbuf *mbuf,
			      uint32_t checksums, bool ipv6, uint16_t link_length,
			      uint16_t network_length);
/* Whether the packet is as long as when its request was made. */
bool detent_checksums_are_current(const struct rte_mbuf *mbuf);
/* Does nothing if the request is for more than `offered`. */
void detent_checksums_arm(struct rte_mbuf *mbuf, uint32_t offered);
void detent_checksums_disarm(struct rte_mbuf *mbuf);
