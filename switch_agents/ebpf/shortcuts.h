/*
 * Settles the usual packet at a lab's port in a few instructions. A heavy flow meets two programs
 * at every link, and most of them have little or nothing to do for it. Each shortcut does exactly
 * what lab.c would, or else declines. None is taken while the filter may choose the packet.
 */
#pragma once

#include "filter.h"
#include "held_marks.h"
#include "in_place.h"

static __always_inline bool is_within_former_mtu(struct __sk_buff *skb, const struct port *port,
						 __u32 mark_length)
{
	return !port->former_mtu || skb->gso_size ||
	       skb->len <= ETH_HLEN + port->former_mtu + mark_length;
}

/* A switch has work on the way in only to reset a host's mark, or to put back one that was held. */
static __always_inline bool enters_untouched(struct __sk_buff *skb, const struct port *port)
{
	const struct iphdr *ip = plain_header(skb);

	if (port->flags & HIDES || is_filtering())
		return false;
	if (!(port->flags & EDGE))
		return skb->tc_index < FIRST_INDEX;
	return is_plain_ipv4(skb, ip, 0) && ip->ihl == 5;
}

/* A host that forwards nothing has no work on a packet with its own address and no options. */
static __always_inline bool leaves_host_untouched(struct __sk_buff *skb, const struct port *port)
{
	const struct iphdr *ip = plain_header(skb);

	return (port->flags & (HIDES | CARRIES)) == HIDES && is_within_former_mtu(skb, port, 0) &&
	       !is_filtering() && is_plain_ipv4(skb, ip, 0) && ip->version == 4 && ip->ihl == 5 &&
	       owns_ipv4(port->node, ip->saddr);
}

/* Says whether the packet left a switch by a link with room, and had its mark updated in place. */
static __always_inline bool leaves_switch_quickly(struct __sk_buff *skb, const struct port *port,
						  const struct this_switch *self)
{
	bool fits = port->marked_mtu == UNLIMITED ||
		    (!skb->gso_size && skb->len <= ETH_HLEN + port->marked_mtu);

	return (port->flags & (FOLDS | HIDES)) == FOLDS && fits &&
	       is_within_former_mtu(skb, port, self->settings->option_length) && !is_filtering() &&
	       update_in_place(skb, self);
}
