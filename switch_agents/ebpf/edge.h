/* Resets the marks that a host sends. switch_agents/reference.py does the same in Python. */
#pragma once

#include "rewrite.h"

/* A power of two that holds all options, so that a mask shows the verifier an index is inside. */
#define SCRATCH_LENGTH 64

struct scratch {
	union {
		__u8 bytes[SCRATCH_LENGTH];
		__u32 words[SCRATCH_LENGTH / 4];
	};
	/* Here and not in registers, where the verifier would follow every value they can take. */
	volatile __u32 next, wiping, found, room, room_at;
};

MAP(scratch_of_cpu, BPF_MAP_TYPE_PERCPU_ARRAY, 1, struct scratch);

static __always_inline struct scratch *find_scratch(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&scratch_of_cpu, &zero);
}

/*
 * Turns every option 30 or 222 in the scratch copy into no-operations, and the first that is long
 * enough into a fresh mark. Says whether there was any.
 */
SUBPROGRAM int wipe_marks(__u32 end, __u32 mark_type, __u32 mark_length)
{
	struct scratch *copy = find_scratch();

	if (!copy)
		return false;
	copy->next = copy->found = copy->room = 0;
	REPEAT(at, MAX_OPTIONS_LENGTH) {
		if (at >= opaque(end))
			break;
		if (at == copy->next) {
			__u32 type = copy->bytes[at];
			__u32 length = type == IPOPT_NOOP ? 1 : copy->bytes[at + 1];

			if (type == IPOPT_END || (type != IPOPT_NOOP && length < 2) || at + length > end)
				break;
			copy->next = at + length;
			copy->wiping = type == OPTION_TYPE || type == PACKED_TYPE;
			copy->found |= copy->wiping;
			if (copy->wiping && length >= mark_length && !copy->room) {
				copy->room = true;
				copy->room_at = at;
			}
		}
		if (copy->wiping)
			copy->bytes[at] = IPOPT_NOOP;
	}
	REPEAT(i, WIDE_LENGTH) {
		if (!copy->room || i >= opaque(mark_length))
			break;
		copy->bytes[(copy->room_at + i) % SCRATCH_LENGTH] = i == 0 ? mark_type : i == 1 ? mark_length : 0;
	}
	return copy->found;
}

static __always_inline bool wipe_for(const struct this_switch *self, __u32 end)
{
	const struct settings *settings = self->settings;

	return wipe_marks(end, settings->width ? PACKED_TYPE : OPTION_TYPE, settings->option_length);
}

static __always_inline void reset_options(const struct this_switch *self, struct iphdr *ip, void *end,
					  bool labelled)
{
	struct scratch *copy = find_scratch();
	__u32 *options = (void *)(ip + 1), words = ip->ihl - 5;
	__u64 change = 0, sum = 0;

	if (!copy)
		return;
	REPEAT(i, sizeof(*ip) / 4)
		sum += ((__u32 *)ip)[i];
	REPEAT(i, MAX_OPTIONS_LENGTH / 4) {
		if (i >= opaque(words))
			break;
		if ((void *)(options + i + 1) > end)
			return;
		copy->words[i] = options[i];
		sum += options[i];
	}
	if (labelled && amended(0xFFFF, sum))
		return;
	if (!wipe_for(self, words * 4))
		return;
	REPEAT(i, MAX_OPTIONS_LENGTH / 4) {
		if (i >= opaque(words) || (void *)(options + i + 1) > end)
			break;
		change += replaced(options[i], copy->words[i]);
		options[i] = copy->words[i];
	}
	ip->check = amended(ip->check, change);
	count(self, RESET);
}

static __always_inline struct option fresh_mark(const struct settings *settings)
{
	__u32 type = settings->width ? PACKED_TYPE : OPTION_TYPE;

	return (struct option){ { bpf_htonl(type << 24 | settings->option_length << 16) } };
}

static __always_inline void reset_hop_by_hop(const struct this_switch *self, struct ipv6hdr *ip,
					     void *end, bool labelled)
{
	struct hop_by_hop *header = (void *)(ip + 1);
	__u32 rest = end - (void *)header;

	if ((void *)header + IPV6_GROWTH > end || ip->nexthdr != IPPROTO_HOPOPTS ||
	    !self->settings->marks_ipv6 || !holds_mark(header))
		return;
	if ((header->units + 1) * 8 > rest || (labelled && bpf_ntohs(ip->payload_len) != rest))
		return;
	header->mark = fresh_mark(self->settings);
	count(self, RESET);
}

static __always_inline int reset_ipv6_mark(struct __sk_buff *skb, struct packet *packet,
					   const struct this_switch *self)
{
	struct option fresh = fresh_mark(self->settings);
	struct placed_mark mark = {};

	read_mark(skb, packet, &mark);
	if (!mark.at)
		return 0;
	return store(skb, mark.at, &fresh, sizeof(fresh)) ? DROPPED : RESET;
}

/* The same in tc. Gives 0, RESET or DROPPED. */
SUBPROGRAM int reset_marks(struct __sk_buff *skb, struct packet *packet, __u32 slot)
{
	struct this_switch self;
	struct scratch *copy = find_scratch();
	__u32 old[MAX_OPTIONS_LENGTH / 4] = {};
	__u64 length, change = 0;

	if (!packet || !copy || !find_switch(slot, &self))
		return 0;
	if (packet->is_ipv6)
		return reset_ipv6_mark(skb, packet, &self);
	length = packet->header_length - sizeof(packet->ip);
	if (!is_length(&length, sizeof(old)) || bpf_skb_load_bytes(skb, options_at(packet), old, length))
		return 0;
	__builtin_memcpy(copy->words, old, sizeof(old));
	if (!wipe_for(&self, length))
		return 0;
	REPEAT(i, MAX_OPTIONS_LENGTH / 4)
		change += replaced(old[i], copy->words[i]);
	packet->ip.check = amended(packet->ip.check, change);
	if (store(skb, options_at(packet), copy->words, length) ||
	    store(skb, packet->ip_at, &packet->ip, sizeof(packet->ip)))
		return DROPPED;
	return RESET;
}

static __always_inline bool find_edge_switch(struct xdp_md *frame, struct this_switch *self)
{
	__u32 ifindex = frame->ingress_ifindex;
	__u32 *slot = bpf_map_lookup_elem(&slot_of_edge, &ifindex);

	return slot && find_switch(*slot, self);
}

/* As generic XDP: Open vSwitch's userspace datapath reads a packet before tc ingress runs. */
SEC("xdp")
int polytrace_reset(struct xdp_md *frame)
{
	void *end = (void *)(long)frame->data_end;
	__be16 *ethertype = (void *)(long)frame->data + ETHERTYPE_AT;
	struct this_switch self;
	struct iphdr *ip;
	__be16 type = 0;
	bool labelled = false;

	REPEAT(tag, MAX_TAGS + 1) {
		if ((void *)(ethertype + 1) > end)
			return XDP_PASS;
		type = *ethertype;
		if (!is_tag(type))
			break;
		ethertype += TAG_LENGTH / 2;
	}
	if (is_tag(type)) {
		/* A mark could lie under so many tags, out of reach. */
		if (find_edge_switch(frame, &self))
			count(&self, DROPPED);
		return XDP_DROP;
	}
	ip = (void *)(ethertype + 1);
	REPEAT(i, MAX_LABELS) {
		__be32 *label = (void *)ip;

		if (type != bpf_htons(ETH_P_MPLS_UC) || (void *)(label + 1) > end)
			break;
		ip = (void *)(label + 1);
		labelled = *label & bpf_htonl(BOTTOM_OF_STACK);
		if (labelled)
			break;
	}
	if ((type == bpf_htons(ETH_P_IP) || labelled) && (void *)(ip + 1) <= end && ip->version == 4 &&
	    ip->ihl > 5 && find_edge_switch(frame, &self))
		reset_options(&self, ip, end, labelled);
	else if ((type == bpf_htons(ETH_P_IPV6) || labelled) && (void *)(ip + 1) <= end &&
		 ip->version == 6 && find_edge_switch(frame, &self))
		reset_hop_by_hop(&self, (void *)ip, end, labelled);
	return XDP_PASS;
}
