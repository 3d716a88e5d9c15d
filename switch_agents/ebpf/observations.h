/*
 * Tells the tracer that a packet was seen at a port, with a copy of its headers.
 * ../lab/observations.py lays out `struct observation`, and ../lab/ring.py reads the ring.
 */
#pragma once

#include "identity.h"
#include "rewrite.h"

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, RING_BYTES);
} observations SEC(".maps");
/* Counts the observations that found no room in the ring, by whether their packet is followed. */
MAP(lost_observations, BPF_MAP_TYPE_PERCPU_ARRAY, 2, __u64);

static __always_inline struct observation *new_observation(struct __sk_buff *skb,
							   struct packet *packet, __u32 port,
							   __u32 is_followed, __u8 kind)
{
	struct observation *record = NULL;
	struct identity identity = {};
	__u64 *lost;

	identify(skb, packet, &identity);
	if (is_followed ||
	    bpf_ringbuf_query(&observations, BPF_RB_AVAIL_DATA) < RING_BYTES - RESERVED_BYTES)
		record = bpf_ringbuf_reserve(&observations, sizeof(*record), 0);
	if (!record) {
		lost = bpf_map_lookup_elem(&lost_observations, &is_followed);
		if (lost)
			++*lost;
		return NULL;
	}
	record->time = bpf_ktime_get_ns();
	record->packet = identity;
	record->port = port;
	record->length = skb->len;
	record->tag = skb->vlan_present ? skb->vlan_tci : 0;
	record->kind = kind;
	record->is_followed = is_followed;
	return record;
}

/* Copies the packet from `from` into the record at `to`, as far as both go, and submits it. */
static __always_inline void fill_and_send(struct __sk_buff *skb, struct observation *record,
					  __u32 from, __u32 to)
{
	__u64 length = skb->len - from < SNAP_LENGTH - to ? skb->len - from : SNAP_LENGTH - to;

	if (is_length(&length, SNAP_LENGTH - to))
		bpf_skb_load_bytes(skb, from, record->frame + to, length);
	record->kept = to + length;
	/* The tracer looks many times a second; waking it for each packet would cost far more. */
	bpf_ringbuf_submit(record, BPF_RB_NO_WAKEUP);
}

SUBPROGRAM int report(struct __sk_buff *skb, struct packet *packet, __u32 port, __u32 is_followed,
		      __u32 kind)
{
	struct observation *record;

	if (!packet)
		return 0;
	record = new_observation(skb, packet, port, is_followed, kind);
	if (record)
		fill_and_send(skb, record, 0, 0);
	return 0;
}

static __always_inline void send_marked_ipv4(struct __sk_buff *skb, const struct packet *packet,
					     const struct placed_mark *mark, struct observation *record)
{
	const __u32 options = ETH_HLEN + sizeof(struct iphdr);
	struct iphdr *ip = (void *)(record->frame + ETH_HLEN);
	struct option none = {};

	*ip = packet->ip;
	resize_header(ip, mark->length, replaced_option(&none, &mark->option));
	*(struct option *)(ip + 1) = mark->option;
	if (mark->length == WIDE_LENGTH)
		fill_and_send(skb, record, options_at(packet), options + WIDE_LENGTH);
	else
		fill_and_send(skb, record, options_at(packet), options + NARROW_LENGTH);
}

static __always_inline void send_marked_ipv6(struct __sk_buff *skb, const struct packet *packet,
					     const struct placed_mark *mark, struct observation *record)
{
	const __u32 rest = ETH_HLEN + sizeof(struct ipv6hdr) + IPV6_GROWTH;
	struct ipv6hdr *ip = (void *)(record->frame + ETH_HLEN);

	*ip = packet->ip6;
	resize_ipv6_header(ip, IPV6_GROWTH, IPPROTO_HOPOPTS);
	*(struct hop_by_hop *)(ip + 1) = with_mark(skb, packet, mark);
	if (packet->hop_by_hop_length)
		fill_and_send(skb, record, options_at(packet) + 2, rest + 2);
	else
		fill_and_send(skb, record, options_at(packet), rest);
}

/* Reports an arrival. The copy has no tags or labels, and has the mark even if that was held. */
SUBPROGRAM int report_arrival(struct __sk_buff *skb, struct packet *packet, struct placed_mark *mark,
			      __u32 port, __u32 is_followed)
{
	struct observation *record;
	__u32 added;

	if (!packet || !mark)
		return 0;
	added = mark->at || !has_header_room(packet, mark->length) ? 0 : growth(packet, mark->length);
	record = new_observation(skb, packet, port, is_followed, ARRIVED);
	if (!record)
		return 0;
	record->length += ETH_HLEN + added - packet->ip_at;
	bpf_skb_load_bytes(skb, 0, record->frame, ETHERTYPE_AT);
	*(__be16 *)(record->frame + ETHERTYPE_AT) = bpf_htons(packet->is_ipv6 ? ETH_P_IPV6 : ETH_P_IP);
	if (!added)
		fill_and_send(skb, record, packet->ip_at, ETH_HLEN);
	else if (packet->is_ipv6)
		send_marked_ipv6(skb, packet, mark, record);
	else
		send_marked_ipv4(skb, packet, mark, record);
	return 0;
}
