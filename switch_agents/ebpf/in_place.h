/*
 * Folds a switch into a mark without copying the packet's headers. That serves the usual packet,
 * which is most of any heavy flow. Every other packet goes by packet.h and rewrite.h.
 */
#pragma once

#include "headers.h"

/* The usual packet: untagged, with the mark as its first option, all in the linear part. */
static __always_inline bool update_option(struct __sk_buff *skb, const struct this_switch *self,
					  __u32 type, __u32 length)
{
	bool wide = length == WIDE_LENGTH;
	struct ethhdr *ethernet = (void *)(long)skb->data;
	struct iphdr *ip = (void *)(ethernet + 1);
	struct option *option = (void *)(ip + 1), old, new;

	if ((void *)option + length > (void *)(long)skb->data_end)
		return false;
	if (ethernet->h_proto != bpf_htons(ETH_P_IP) || ip->version != 4 ||
	    *(__be16 *)option != bpf_htons(type << 8 | length) ||
	    ip->ihl * 4 < sizeof(*ip) + length || ETH_HLEN + ip->ihl * 4 > skb->len)
		return false;

	old = (struct option){ { option->words[0], option->words[1], wide ? option->words[2] : 0 } };
	new = type == PACKED_TYPE ? advance_packed(self, &old, addresses_of(ip)) :
				    advance(self, &old, wide);
	option->words[0] = new.words[0];
	option->words[1] = new.words[1];
	if (wide)
		option->words[2] = new.words[2];
	ip->check = amended(ip->check, replaced_option(&old, &new));
	return true;
}

/* Says whether the packet was a usual one. Each call names a layout, so that its constants fold. */
static __always_inline bool update_in_place(struct __sk_buff *skb, const struct this_switch *self)
{
	if (self->settings->width)
		return update_option(skb, self, PACKED_TYPE, PACKED_LENGTH);
	if (self->settings->option_length == WIDE_LENGTH)
		return update_option(skb, self, OPTION_TYPE, WIDE_LENGTH);
	return update_option(skb, self, OPTION_TYPE, NARROW_LENGTH);
}
