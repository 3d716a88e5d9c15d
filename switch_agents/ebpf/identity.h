/*
 * Tells one packet from another, wherever in the lab it is seen. ../lab/observations.py explains
 * the fields of `struct identity`, and computes the same values in Python.
 */
#pragma once

#include "packet.h"

static __always_inline __u32 address_key(const struct in6_addr *address)
{
	__u64 key = 0;

	REPEAT(i, 4)
		key = (key + address->in6_u.u6_addr32[i]) * GOLDEN_GAMMA;
	return key >> 32;
}

/* The part of an identity that the IP header holds. It costs no reading of the packet. */
static __always_inline struct identity header_identity(const struct packet *packet)
{
	const struct iphdr *ip = &packet->ip;

	if (packet->is_ipv6)
		return (struct identity){ .source = address_key(&packet->ip6.saddr),
					  .destination = address_key(&packet->ip6.daddr) };
	return (struct identity){ .source = ip->saddr, .destination = ip->daddr, .id = ip->id,
				  .fragment = ip->frag_off };
}

SUBPROGRAM int identify(struct __sk_buff *skb, struct packet *packet, struct identity *identity)
{
	union {
		__u16 halves[CONTENT_BYTES / 2];
		__u64 words[CONTENT_BYTES / 8];
	} start = {};
	__u64 length, content;
	__u8 protocol;

	if (!packet || !identity)
		return 0;
	*identity = header_identity(packet);
	content = identity->protocol = protocol = packet->protocol;
	length = skb->len - payload_at(packet);
	length = length < CONTENT_BYTES ? length : CONTENT_BYTES;
	if (is_length(&length, CONTENT_BYTES))
		bpf_skb_load_bytes(skb, payload_at(packet), &start, length);
	*(__u64 *)identity->head = start.words[0];
	if (protocol == IPPROTO_UDP)
		identity->head[6] = identity->head[7] = 0;

	/* NAT changes ports, checksums and an echo's identifier, and firewalls change TCP's options. */
	if (packet->is_later_fragment)
		protocol = 0;
	if (protocol == IPPROTO_TCP)
		start.halves[0] = start.halves[1] = start.halves[6] = start.halves[7] = start.words[2] = 0;
	else if (protocol == IPPROTO_UDP)
		start.halves[0] = start.halves[1] = start.halves[3] = 0;
	else if (protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6)
		start.halves[1] = start.halves[2] = 0;
	REPEAT(i, CONTENT_BYTES / 8) {
		content = (content ^ start.words[i]) * GOLDEN_GAMMA;
		content ^= content >> 32;
	}
	identity->content = content;
	return 0;
}
