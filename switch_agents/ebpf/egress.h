/* Marks a packet as it leaves a port. switch_agents/reference.py does the same in Python. */
#pragma once

#include "rewrite.h"

MAP(smallest_mtu, BPF_MAP_TYPE_ARRAY, 1, __u32);

/* Gives 0, or the counter that says why the packet is not marked. */
static __always_inline int mark_any_packet(struct __sk_buff *skb, __u32 slot,
					   const struct settings *settings)
{
	__u32 zero = 0, *mtu = bpf_map_lookup_elem(&smallest_mtu, &zero);
	struct placed_mark mark = {};
	struct packet packet = {};
	struct option old;
	__u32 length = settings->option_length;
	int outcome = parse(skb, &packet, settings->marks_ipv6);

	if (outcome)
		return outcome;
	read_mark(skb, &packet, &mark);
	if (!mark.at) {
		outcome = check_room(skb, &packet, length, mtu ? *mtu : 0);
		return outcome ? outcome : start_mark(skb, &packet, slot, length);
	}
	old = mark.option;
	step_mark(slot, &packet, &mark);
	return overwrite_mark(skb, &packet, &old, &mark);
}
