/*
 * The maps that tell a lab's programs what to do. `struct port`, `struct lease`, the ports' flags
 * and the limits are declared by ../lab/source.py, from the layouts in ../lab/rules.py.
 */
#pragma once

#include "packet.h"

#define MAX_ADDRESSES 65536

struct owned_address {
	__u32 node;
	__be32 address[4]; /* IPv4 is mapped into IPv6. */
};

MAP(ports, BPF_MAP_TYPE_ARRAY, MAX_LAB_PORTS, struct port);
MAP(lease, BPF_MAP_TYPE_ARRAY, 1, struct lease);
KEYED_MAP(addresses, BPF_MAP_TYPE_HASH, MAX_ADDRESSES, struct owned_address, __u8);

static __always_inline const struct lease *find_lease(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&lease, &zero);
}

enum end { SOURCE, DESTINATION };

static __always_inline bool owns_ipv4(__u32 node, __be32 address)
{
	struct owned_address key = { node, { 0, 0, bpf_htonl(0xFFFF), address } };

	return bpf_map_lookup_elem(&addresses, &key) != NULL;
}

/* Whether the address at one end of the packet is the node's own. */
SUBPROGRAM int owns(__u32 node, struct packet *packet, __u32 end)
{
	struct owned_address key = { node };

	if (!packet)
		return false;
	if (!packet->is_ipv6)
		return owns_ipv4(node, end == SOURCE ? packet->ip.saddr : packet->ip.daddr);
	if (end == SOURCE)
		__builtin_memcpy(key.address, &packet->ip6.saddr, sizeof(key.address));
	else
		__builtin_memcpy(key.address, &packet->ip6.daddr, sizeof(key.address));
	return bpf_map_lookup_elem(&addresses, &key) != NULL;
}
