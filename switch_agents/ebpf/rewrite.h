/*
 * Puts a mark into a packet in tc, changes it, or takes it out. Each function gives 0, NO_ROOM if
 * the packet is as it was, or DROPPED if it is now damaged.
 */
#pragma once

#include <linux/pkt_cls.h>

#include "packet.h"

/* Lets the packet go on, to other filters first. */
#define PASS TC_ACT_UNSPEC

/*
 * The size of segments is never changed: before commit fa5ef655615a, Linux can hit a BUG_ON in
 * skb_segment when it cuts a GRO packet whose gso_size was lowered.
 */
#define RESIZE_FLAGS (BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_NO_CSUM_RESET)

struct tag {
	__be16 protocol;
	__u16 control;
};

static __always_inline long store(struct __sk_buff *skb, __u32 at, const void *bytes, __u32 length)
{
	return bpf_skb_store_bytes(skb, at, bytes, length, BPF_F_RECOMPUTE_CSUM);
}

/* No helper sets skb->protocol, but popping an inline tag reads it anew from the frame. */
static __always_inline bool set_protocol(struct __sk_buff *skb, __be16 ethertype)
{
	return !bpf_skb_store_bytes(skb, ETHERTYPE_AT, &ethertype, 2, 0) &&
	       !bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 0) &&
	       !bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 0) && !bpf_skb_vlan_pop(skb) &&
	       !bpf_skb_vlan_pop(skb);
}

/* The kernel resizes only IP packets, so the labels pass for the start of one and are put back. */
SUBPROGRAM int resize_labelled(struct __sk_buff *skb, int change, __u32 label_count)
{
	__be32 labels[MAX_LABELS] = {};
	__u64 length = label_count * LABEL_LENGTH;
	int outcome;

	if (!is_length(&length, sizeof(labels)) || skb->gso_size ||
	    bpf_skb_load_bytes(skb, ETH_HLEN, labels, length))
		return NO_ROOM;
	if (!set_protocol(skb, bpf_htons(ETH_P_IP)))
		return DROPPED;
	outcome = bpf_skb_adjust_room(skb, change, BPF_ADJ_ROOM_NET, RESIZE_FLAGS) ? NO_ROOM : 0;
	if (store(skb, ETH_HLEN, labels, length) || !set_protocol(skb, bpf_htons(ETH_P_MPLS_UC)))
		return DROPPED;
	return outcome;
}

/* The kernel resizes only untagged packets, so inline tags come off and go back on. */
SUBPROGRAM int resize_tagged(struct __sk_buff *skb, int change, __u32 tag_count, __u32 label_count)
{
	struct tag tags[MAX_TAGS] = {};
	int outcome;

	REPEAT(i, MAX_TAGS) {
		if (i >= opaque(tag_count))
			break;
		if (skb->vlan_present) {
			tags[i] = (struct tag){ skb->vlan_proto, skb->vlan_tci };
		} else if (skb->protocol == bpf_htons(ETH_P_8021Q) ||
			   skb->protocol == bpf_htons(ETH_P_8021AD)) {
			bpf_skb_load_bytes(skb, ETHERTYPE_AT, &tags[i], TAG_LENGTH);
			tags[i].control = bpf_ntohs(tags[i].control);
		} else {
			break;
		}
		if (bpf_skb_vlan_pop(skb))
			return DROPPED;
	}
	if (label_count)
		outcome = resize_labelled(skb, change, label_count);
	else
		outcome = bpf_skb_adjust_room(skb, change, BPF_ADJ_ROOM_NET, RESIZE_FLAGS) ? NO_ROOM : 0;
	REPEAT(i, MAX_TAGS) {
		const struct tag *tag = &tags[MAX_TAGS - 1 - i];

		if (tag->protocol && bpf_skb_vlan_push(skb, tag->protocol, tag->control))
			return DROPPED;
	}
	return outcome;
}

/* `sum` is what the options' own change adds to the checksum. */
static __always_inline void resize_header(struct iphdr *ip, int change, __u64 sum)
{
	__u32 first_word = *(__u32 *)ip;

	ip->ihl += change >> 2;
	ip->tot_len = bpf_htons(bpf_ntohs(ip->tot_len) + change);
	ip->check = amended(ip->check, replaced(first_word, *(__u32 *)ip) + sum);
}

static __always_inline void resize_ipv6_header(struct ipv6hdr *ip, int change, __u8 next)
{
	ip->payload_len = bpf_htons(bpf_ntohs(ip->payload_len) + change);
	ip->nexthdr = next;
}

static __always_inline int store_header(struct __sk_buff *skb, const struct packet *packet)
{
	long failed = packet->is_ipv6 ? store(skb, packet->ip_at, &packet->ip6, sizeof(packet->ip6)) :
					store(skb, packet->ip_at, &packet->ip, sizeof(packet->ip));

	return failed ? DROPPED : 0;
}

/* Adds `change` bytes right after the fixed header, or takes them away. The caller stores that. */
SUBPROGRAM int resize(struct __sk_buff *skb, struct packet *packet, int change)
{
	int outcome;

	if (!packet || packet->has_fixed_tag)
		return NO_ROOM;
	if (packet->labels || packet->tags > skb->vlan_present)
		outcome = resize_tagged(skb, change, packet->tags, packet->labels);
	else
		outcome = bpf_skb_adjust_room(skb, change, BPF_ADJ_ROOM_NET, RESIZE_FLAGS) ? NO_ROOM : 0;
	/* The outermost tag may have come back offloaded. */
	packet->ip_at = ETH_HLEN + (packet->tags - skb->vlan_present) * TAG_LENGTH +
			packet->labels * LABEL_LENGTH;
	if (!outcome)
		packet->header_length += change;
	return outcome;
}

static __always_inline int store_mark(struct __sk_buff *skb, const struct placed_mark *mark)
{
	long failed = mark->length == WIDE_LENGTH ? store(skb, mark->at, &mark->option, WIDE_LENGTH) :
						    store(skb, mark->at, &mark->option, NARROW_LENGTH);

	return failed ? DROPPED : 0;
}

/*
 * The start of the packet's hop-by-hop header once it has the mark. It needs no padding, and keeps
 * other options aligned. A joined one overwrites the first two bytes of the old.
 */
static __always_inline struct hop_by_hop with_mark(struct __sk_buff *skb, const struct packet *packet,
						   const struct placed_mark *mark)
{
	struct hop_by_hop header = { packet->ip6.nexthdr, 1, IPV6_OPTION_TYPE, OWN_HEADER, mark->option };

	if (packet->hop_by_hop_length) {
		bpf_skb_load_bytes(skb, options_at(packet), &header, 2);
		header.units += IPV6_GROWTH / 8;
		header.length = JOINED_HEADER;
	}
	return header;
}

static __always_inline int insert_ipv6_mark(struct __sk_buff *skb, struct packet *packet,
					    struct placed_mark *mark)
{
	struct hop_by_hop header = with_mark(skb, packet, mark);
	int outcome = resize(skb, packet, IPV6_GROWTH);

	if (outcome)
		return outcome;
	resize_ipv6_header(&packet->ip6, IPV6_GROWTH, IPPROTO_HOPOPTS);
	packet->hop_by_hop_length += IPV6_GROWTH;
	mark->at = options_at(packet) + IPV6_MARK_AT;
	if (header.length == JOINED_HEADER ? store(skb, options_at(packet), &header, IPV6_GROWTH + 2) :
					     store(skb, options_at(packet), &header, IPV6_GROWTH))
		return DROPPED;
	return store_header(skb, packet);
}

/* The mark goes before all other options, where nothing can hide it. */
SUBPROGRAM int insert_mark(struct __sk_buff *skb, struct packet *packet, struct placed_mark *mark)
{
	struct option none = {};
	int outcome;

	if (!packet || !mark)
		return NO_ROOM;
	if (packet->is_ipv6)
		return insert_ipv6_mark(skb, packet, mark);
	outcome = resize(skb, packet, mark->length);
	if (outcome)
		return outcome;
	resize_header(&packet->ip, mark->length, replaced_option(&none, &mark->option));
	mark->at = options_at(packet);
	return store_header(skb, packet) ?: store_mark(skb, mark);
}

/* `old` is what lies in the mark's place. */
SUBPROGRAM int overwrite_mark(struct __sk_buff *skb, struct packet *packet, struct option *old,
			      struct placed_mark *mark)
{
	if (!packet || !old || !mark)
		return DROPPED;
	if (packet->is_ipv6)
		return store_mark(skb, mark);
	/* At an odd offset the bytes change places in the sum, which multiplies it by 256. */
	packet->ip.check =
		amended(packet->ip.check, replaced_option(old, &mark->option) << (mark->at & 1) * 8);
	return store_header(skb, packet) ?: store_mark(skb, mark);
}

/* The mark stays if others have joined the header that a switch made. */
static __always_inline int remove_ipv6_mark(struct __sk_buff *skb, struct packet *packet)
{
	struct hop_by_hop header;
	int outcome;

	if (bpf_skb_load_bytes(skb, options_at(packet), &header, IPV6_MARK_AT) ||
	    (header.length == OWN_HEADER && header.units != 1))
		return NO_ROOM;
	outcome = resize(skb, packet, -IPV6_GROWTH);
	if (outcome)
		return outcome;
	packet->hop_by_hop_length -= IPV6_GROWTH;
	header.units -= IPV6_GROWTH / 8;
	if (header.length == JOINED_HEADER && store(skb, options_at(packet), &header, 2))
		return DROPPED;
	resize_ipv6_header(&packet->ip6, -IPV6_GROWTH,
			   header.length == JOINED_HEADER ? IPPROTO_HOPOPTS : header.next);
	return store_header(skb, packet);
}

static __always_inline int remove_ipv4_mark(struct __sk_buff *skb, struct packet *packet,
					    const struct placed_mark *mark)
{
	struct option none = {};
	/* A mark behind other options stays: its room is the sender's own. */
	int outcome = mark->at == options_at(packet) ? resize(skb, packet, -mark->length) : NO_ROOM;

	if (outcome)
		return outcome;
	resize_header(&packet->ip, -mark->length, replaced_option(&mark->option, &none));
	return store_header(skb, packet);
}

SUBPROGRAM int remove_mark(struct __sk_buff *skb, struct packet *packet, struct placed_mark *mark)
{
	__u32 into_header;
	int outcome;

	if (!packet || !mark)
		return NO_ROOM;
	into_header = mark->at - packet->ip_at;
	outcome = packet->is_ipv6 ? remove_ipv6_mark(skb, packet) : remove_ipv4_mark(skb, packet, mark);
	mark->at = outcome ? packet->ip_at + into_header : 0;
	return outcome;
}

/* Folds the switch into the mark, or into a new one if there is none. */
SUBPROGRAM int step_mark(__u32 slot, struct packet *packet, struct placed_mark *mark)
{
	struct this_switch self;
	bool packed, wide;

	if (!packet || !mark || !find_switch(slot, &self))
		return 0;
	packed = mark->length ? is_packed(&mark->option) : self.settings->width;
	if (!mark->length)
		mark->length = self.settings->option_length;
	wide = mark->length == WIDE_LENGTH;
	if (packed != !!self.settings->width || mark->length != self.settings->option_length) {
		mark->option = packed ? packed_option(VOID) : voided(&mark->option, wide);
		count(&self, VOIDED);
	} else if (packed) {
		mark->option = advance_packed(&self, &mark->option, flow_key(packet));
	} else {
		/* Each call names its layout outright, so that the compiler can fold the constants. */
		mark->option = wide ? advance(&self, &mark->option, true) :
				      advance(&self, &mark->option, false);
	}
	return 0;
}

/* Grows the packet first, so that no mark is counted or drawn for one that cannot grow. */
SUBPROGRAM int start_mark(struct __sk_buff *skb, struct packet *packet, __u32 slot, __u32 length)
{
	struct placed_mark mark = { .length = length };
	struct option none = {};
	int outcome = insert_mark(skb, packet, &mark);

	if (outcome)
		return outcome;
	mark.length = 0;
	step_mark(slot, packet, &mark);
	return overwrite_mark(skb, packet, &none, &mark);
}

/* A damaged packet is dropped, rather than go on without this switch in its mark or its tags. */
static __always_inline int verdict(const struct this_switch *self, __u32 outcome)
{
	/* One comparison, on the very register that indexes, so that older verifiers can follow. */
	__u64 counter = opaque(outcome ?: COUNTERS);

	if (counter < COUNTERS)
		count(self, counter);
	return outcome == DROPPED ? TC_ACT_SHOT : PASS;
}
