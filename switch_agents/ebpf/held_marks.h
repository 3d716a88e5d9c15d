/*
 * Holds a packet's mark while the packet itself cannot: inside a host or a router, and on a link
 * that is too narrow. The packet takes along only an index, in skb->tc_index, which Linux keeps
 * through veth pairs, routing, bridging, NAT, tunnels, fragmentation and segmentation. A program
 * that reads a packet and sends it on makes a new skb, so that one is known by its headers instead.
 */
#pragma once

#include "identity.h"
#include "lab_maps.h"

/* Below this, tc_index is left to the lab's own classes. */
#define FIRST_INDEX 0x4000
#define INDEXES (0x10000 - FIRST_INDEX)
#define MAX_RELAYED 16384
/* Longer than a packet waits for ARP. */
#define HOLD_NANOSECONDS 5000000000ULL
#define RECENT_HOLDS 64

struct packet_at_node {
	struct identity identity;
	__u64 node;
};

/* A packet with no mark is held too: that it came in at all says that it is being forwarded. */
struct held_mark {
	struct option option;
	__u32 length;
	struct packet_at_node packet;
	__u64 time;
	__u32 count;
	bool is_contested; /* The index was last used so lately that that packet may still come. */
};

struct index_counter {
	struct bpf_spin_lock lock;
	__u32 count;
};

MAP(held_by_index, BPF_MAP_TYPE_ARRAY, INDEXES, struct held_mark);
MAP(index_counter, BPF_MAP_TYPE_ARRAY, 1, struct index_counter);
KEYED_MAP(held_by_headers, BPF_MAP_TYPE_LRU_HASH, MAX_RELAYED, struct packet_at_node,
	  struct held_mark);

/* A program that forwards a packet may rewrite its payload, so the content is left out. */
static __always_inline void key_by_headers(struct __sk_buff *skb, struct packet *packet, __u32 node,
					   struct packet_at_node *key)
{
	identify(skb, packet, &key->identity);
	key->identity.content = 0;
	key->node = node;
}

/* Whether two headers may be one packet's. NAT keeps the ID, and segmentation the addresses. */
static __always_inline bool is_same_packet(const struct identity *held, const struct identity *seen)
{
	bool source = held->source == seen->source, destination = held->destination == seen->destination;

	return (source && destination) || (held->id == seen->id && (seen->id || source || destination));
}

/* Holds a packet's mark for `node`, which takes it back with `recall`. */
SUBPROGRAM int hold(struct __sk_buff *skb, struct packet *packet, struct placed_mark *mark,
		    __u32 node)
{
	__u32 index = 0, count;
	struct index_counter *counter = bpf_map_lookup_elem(&index_counter, &index);
	__u64 now = bpf_ktime_get_ns();
	struct held_mark *held;

	if (!packet || !mark || !counter)
		return 0;
	bpf_spin_lock(&counter->lock);
	count = counter->count++;
	bpf_spin_unlock(&counter->lock);
	index = count % INDEXES;
	held = bpf_map_lookup_elem(&held_by_index, &index);
	if (!held)
		return 0;
	held->is_contested = now - held->time < HOLD_NANOSECONDS;
	held->option = mark->option;
	held->length = mark->length;
	held->packet = (struct packet_at_node){ header_identity(packet), node };
	held->time = now;
	held->count = count;
	skb->tc_index = FIRST_INDEX + index;
	return 0;
}

SUBPROGRAM int hold_by_headers(struct __sk_buff *skb, struct packet *packet,
			       struct placed_mark *mark, __u32 node)
{
	struct held_mark held = { .time = bpf_ktime_get_ns() };

	if (!packet || !mark)
		return 0;
	held.option = mark->option;
	held.length = mark->length;
	key_by_headers(skb, packet, node, &held.packet);
	bpf_map_update_elem(&held_by_headers, &held.packet, &held, BPF_ANY);
	return 0;
}

/*
 * Puts what was held for `node` into `mark`, and says whether anything was. It clears the index, so
 * that it means nothing at the next node.
 *
 * An index comes round again after 49,152 packets, and under load a packet may wait longer than that
 * takes. Its headers must then match, unless it has only just come in: a tunnel changes them all.
 */
SUBPROGRAM int recall(struct __sk_buff *skb, struct packet *packet, struct placed_mark *mark,
		      __u32 node)
{
	__u32 zero = 0, index = skb->tc_index - FIRST_INDEX;
	const struct index_counter *counter = bpf_map_lookup_elem(&index_counter, &zero);
	const struct held_mark *held = bpf_map_lookup_elem(&held_by_index, &index);
	struct identity seen;

	if (!packet || !mark || !counter || !held)
		return false;
	skb->tc_index = 0;
	seen = header_identity(packet);
	if (held->packet.node != node ||
	    (held->is_contested && !is_same_packet(&held->packet.identity, &seen) &&
	     counter->count - held->count > RECENT_HOLDS))
		return false;
	*mark = (struct placed_mark){ held->option, held->length };
	return true;
}

SUBPROGRAM int recall_by_headers(struct __sk_buff *skb, struct packet *packet,
				 struct placed_mark *mark, __u32 node)
{
	const struct held_mark *held;
	struct packet_at_node key = {};

	if (!packet || !mark)
		return false;
	key_by_headers(skb, packet, node, &key);
	held = bpf_map_lookup_elem(&held_by_headers, &key);
	if (!held || bpf_ktime_get_ns() - held->time > HOLD_NANOSECONDS)
		return false;
	*mark = (struct placed_mark){ held->option, held->length };
	return true;
}
