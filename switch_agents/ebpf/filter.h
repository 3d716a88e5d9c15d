/*
 * Chooses the packets that report from every port. The tracer names single packets by their
 * content, before it sends them, and flows by their addresses. The content of a flow's packet is
 * noted where the packet is first seen, so that it stays chosen when NAT changes its addresses.
 */
#pragma once

#include "identity.h"
#include "lab_maps.h"

#define MOST_FOLLOWED_FLOWS 4096
#define MOST_PASSAGES 16384

struct flow {
	__u32 source, destination;
};

struct passage {
	__u64 content, port;
};

/* The value says whether the tracer chose that packet singly. */
KEYED_MAP(followed_packets, BPF_MAP_TYPE_LRU_HASH, MOST_FOLLOWED_PACKETS, __u64, __u8);
KEYED_MAP(followed_flows, BPF_MAP_TYPE_HASH, MOST_FOLLOWED_FLOWS, struct flow, __u8);
KEYED_MAP(rounds_of, BPF_MAP_TYPE_LRU_HASH, MOST_PASSAGES, struct passage, __u32);

enum choice { NOT_FOLLOWED, FOLLOWED_IN_FLOW, FOLLOWED_SINGLY };

SUBPROGRAM int ask_filter(struct __sk_buff *skb, struct packet *packet)
{
	struct identity identity = {};
	const __u8 *is_chosen_singly;
	struct flow flow;
	__u8 no = false;

	identify(skb, packet, &identity);
	is_chosen_singly = bpf_map_lookup_elem(&followed_packets, &identity.content);
	if (is_chosen_singly)
		return *is_chosen_singly ? FOLLOWED_SINGLY : FOLLOWED_IN_FLOW;
	flow = (struct flow){ identity.source, identity.destination };
	if (!bpf_map_lookup_elem(&followed_flows, &flow))
		return NOT_FOLLOWED;
	bpf_map_update_elem(&followed_packets, &identity.content, &no, BPF_NOEXIST);
	return FOLLOWED_IN_FLOW;
}

static __always_inline bool is_filtering(void)
{
	const struct lease *lease = find_lease();

	return lease && lease->is_filtering;
}

static __always_inline enum choice choice_for(struct __sk_buff *skb, struct packet *packet)
{
	return is_filtering() ? ask_filter(skb, packet) : NOT_FOLLOWED;
}

/*
 * Counts the times that a packet has left a port. Switches do not lower the TTL, so a probe would
 * go round their loop for ever. A lab's own packets are never asked, as their loop is the lab's.
 */
SUBPROGRAM int has_circled(struct __sk_buff *skb, struct packet *packet, __u32 port)
{
	struct identity identity = {};
	struct passage passage;
	__u32 first = 1, *rounds;

	identify(skb, packet, &identity);
	passage = (struct passage){ identity.content, port };
	rounds = bpf_map_lookup_elem(&rounds_of, &passage);
	if (rounds)
		return ++*rounds > MAX_ROUNDS;
	bpf_map_update_elem(&rounds_of, &passage, &first, BPF_ANY);
	return false;
}
