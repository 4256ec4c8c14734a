/* The drivers that are modelled, and the ports that the environment asks for. */
#define _GNU_SOURCE
#include "model.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

static const struct model MODELS[] = {
	{ "ixgbe", "net_ixgbe", 15854, 18, 40, 128 },
	{ "ixgbevf", "net_ixgbe_vf", 9710, 18, 40, 64, REFUSED, .parent_mtu = 1500 },
	{ "i40e", "net_i40e", 9702, 26, 52, 512, .has_marks = true },
	{ "ice", "net_ice", 9702, 26, 52, 512, .clock = PTP_CLOCK, .has_marks = true },
	{ "iavf", "net_iavf", 9702, 26, 52, 64, FOR_UNICAST },
	{ "mlx5", "mlx5_pci", 9978, 26, 40, 512, .clock = TICK_CLOCK, .needs_set_mtu = true },
	{ "ena", "net_ena", 9216, 18, 40, 128, UNSUPPORTED, .failure = ASKS_FROM_TIMER,
	  .needs_set_mtu = true, .needs_power_of_two_rings = true },
	{ "virtio", "net_virtio", 9698, 30, 0, 0, .has_queue_pairs = true, .lacks_ip_checksum = true },
	{ "vmxnet3", "net_vmxnet3", 9000, 22, 0, 64, .needs_power_of_two_queues = true,
	  .has_second_ring = true, .lacks_ip_checksum = true },
	{ "bnxt", "net_bnxt", 9574, 26, 40, 128, .failure = MENDS_ITSELF, .has_ring_for_jumbo = true },
};

static struct port ports[PORTS];
static unsigned port_count;

uint64_t nanoseconds(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ull + now.tv_nsec;
}

/* It starts at a time of its own, and one kind runs at 156.25 MHz. */
uint64_t device_clock(const struct port *port, uint64_t time)
{
	return 77000000000ull + (port->model->clock == TICK_CLOCK ? time / 32 * 5 : time);
}

void violation(const struct port *port, const char *what)
{
	fprintf(stderr, "violation on port %u (%s): %s\n", port->id, port->model->name, what);
}

void announce(struct port *port, enum rte_eth_event_type event)
{
	if (port->listeners[event].call != NULL)
		port->listeners[event].call(port->id, event, port->listeners[event].argument, NULL);
}

static void *run_devices(void *unused)
{
	sigset_t all;
	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, NULL);
	for (;; usleep(1000)) {
		for (struct port *port = ports; port < ports + port_count; port++) {
			pthread_mutex_lock(&port->lock);
			work_cable(port, false);
			pthread_mutex_unlock(&port->lock);
		}
	}
	return unused;
}

static bool open_port(struct port *port, const char *description)
{
	char name[16];
	unsigned milliseconds;
	struct sockaddr_un own = { .sun_family = AF_UNIX };
	port->peer = own;
	if (sscanf(description, "%15[^,],%107[^,],%107[^,],%u", name, own.sun_path, port->peer.sun_path,
		   &milliseconds) != 4)
		return false;
	for (size_t i = 0; i < RTE_DIM(MODELS); i++)
		if (strcmp(MODELS[i].name, name) == 0)
			port->model = &MODELS[i];
	port->id = port - ports;
	port->negotiation = milliseconds * 1000000ull;
	/* Ports of different processes differ in their sockets' names. */
	uint8_t sum = 0;
	for (const char *letter = basename(own.sun_path); *letter != 0; letter++)
		sum = sum * 31 + *letter;
	port->addresses[0] = (struct rte_ether_addr){ { 0x02, 0x53, 0x54, 0, sum, port->id } };
	port->address_count = 1;
	pthread_mutex_init(&port->lock, NULL);
	port->socket = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	struct timeval patience = { .tv_sec = 5 };
	setsockopt(port->socket, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	unlink(own.sun_path);
	return port->model != NULL && bind(port->socket, (struct sockaddr *)&own, sizeof(own)) == 0;
}

static void open_ports(void)
{
	char *rest = strdup(getenv("STRICT_PORTS") ?: "");
	for (char *description; (description = strtok_r(rest, ";", &rest)) != NULL; port_count++) {
		if (port_count == PORTS || !open_port(&ports[port_count], description)) {
			fprintf(stderr, "STRICT_PORTS: cannot make `%s`\n", description);
			exit(2);
		}
	}
	pthread_t thread;
	pthread_create(&thread, NULL, run_devices, NULL);
}

struct port *strict_port(uint16_t id)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	pthread_once(&once, open_ports);
	return id < port_count ? &ports[id] : NULL;
}
