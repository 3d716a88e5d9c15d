/* What a lab's programs share with ../lab/program.py. ../lab/rules.py explains each field. */
#pragma once

#include "packet.h"

#define MAX_LAB_PORTS 32768
#define MAX_ADDRESSES 65536
#define ANY_NODE 0

enum port_flag {
	FOLDS = 1 << 0,
	FOLDS_ON_ENTRY = 1 << 1,
	HIDES = 1 << 2,
	CARRIES = 1 << 3,
	EDGE = 1 << 4,
	ANY_MAC = 1 << 5,
	ENDS_TUNNELS = 1 << 6,
};

struct port {
	__u32 number, node, slot, flags;
	__u32 next_node, marked_mtu, former_mtu, tunnel_port;
};

struct start_rule {
	/* The tracer keeps moving this on, so that marking stops by itself if it is killed. */
	__u64 until;
	__u32 mtu;
};

struct owned_address {
	__u32 node;
	__be32 address[4]; /* IPv4 is mapped into IPv6. */
};

MAP(ports, BPF_MAP_TYPE_ARRAY, MAX_LAB_PORTS, struct port);
MAP(start_rule, BPF_MAP_TYPE_ARRAY, 1, struct start_rule);
KEYED_MAP(addresses, BPF_MAP_TYPE_HASH, MAX_ADDRESSES, struct owned_address, __u8);

enum end { SOURCE, DESTINATION };

SUBPROGRAM int owns(__u32 node, struct packet *packet, __u32 end)
{
	struct owned_address key = { node, { 0, 0, bpf_htonl(0xFFFF) } };

	if (!packet)
		return false;
	if (!packet->is_ipv6)
		key.address[3] = end == SOURCE ? packet->ip.saddr : packet->ip.daddr;
	else if (end == SOURCE)
		__builtin_memcpy(key.address, &packet->ip6.saddr, sizeof(key.address));
	else
		__builtin_memcpy(key.address, &packet->ip6.daddr, sizeof(key.address));
	return bpf_map_lookup_elem(&addresses, &key) != NULL;
}
