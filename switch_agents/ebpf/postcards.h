/* Tells the tracer of a packet, with a copy of its headers. ../lab/postcards.py reads them. */
#pragma once

#include "lab_maps.h"
#include "rewrite.h"

#define POSTCARD_RING_BYTES (16 << 20)
#define SNAP_LENGTH 128
#define PROBE_PREFIX 0xF1D7
#define PROBE_SIGNATURE 0x706F6C79
#define PROBE_AT 8
#define ICMP_ECHO_REQUEST 8
#define ICMPV6_ECHO_REQUEST 128
#define TCP_SYN 0x02
#define MAX_PROBE_ROUNDS 3

enum postcard_kind { ARRIVED, RELAYED, ENTERED, LEFT };

struct postcard {
	__u64 time;
	__u32 port, length, probe;
	__u16 serial, tag;
	__u8 kind, kept;
	__u8 frame[SNAP_LENGTH];
};

struct probe_passage {
	__u32 probe, serial, port;
};

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, POSTCARD_RING_BYTES);
} postcards SEC(".maps");
MAP(lost_postcards, BPF_MAP_TYPE_PERCPU_ARRAY, 1, __u64);
KEYED_MAP(probe_rounds, BPF_MAP_TYPE_LRU_HASH, 16384, struct probe_passage, __u32);

/*
 * A probe's number, or 0. It is the unused acknowledgement of a SYN, or else starts the payload with
 * a signature behind it.
 */
SUBPROGRAM int probe_in(struct __sk_buff *skb, struct packet *packet)
{
	__u8 protocol, icmp_type = 0;
	__be32 words[2];
	bool is_probe;

	if (!packet || packet->is_later_fragment ||
	    bpf_skb_load_bytes(skb, payload_at(packet) + PROBE_AT, words, sizeof(words)) ||
	    bpf_ntohl(words[0]) >> 16 != PROBE_PREFIX)
		return 0;
	protocol = packet->protocol;
	bpf_skb_load_bytes(skb, payload_at(packet), &icmp_type, 1);
	if (protocol == IPPROTO_TCP)
		is_probe = (bpf_ntohl(words[1]) >> 16 & 0xFF) == TCP_SYN;
	else
		is_probe = words[1] == bpf_htonl(PROBE_SIGNATURE) &&
			   (protocol != IPPROTO_ICMP || icmp_type == ICMP_ECHO_REQUEST) &&
			   (protocol != IPPROTO_ICMPV6 || icmp_type == ICMPV6_ECHO_REQUEST);
	return is_probe ? bpf_ntohl(words[0]) : 0;
}

/* Tells one probe of a stream from the next. */
static __always_inline __u16 serial_of(struct __sk_buff *skb, const struct packet *packet)
{
	__be16 serial = 0;

	bpf_skb_load_bytes(skb, payload_at(packet) + (packet->protocol == IPPROTO_TCP ? 4 : 16), &serial, 2);
	return bpf_ntohs(serial);
}

/* Switches do not lower the TTL, so a probe would go round their loop for ever. */
static __always_inline bool has_circled(struct __sk_buff *skb, const struct packet *packet,
					const struct port *port, __u32 probe)
{
	struct probe_passage passage = { probe, serial_of(skb, packet), port->number };
	__u32 first = 1, *rounds = bpf_map_lookup_elem(&probe_rounds, &passage);

	if (rounds)
		return ++*rounds > MAX_PROBE_ROUNDS;
	bpf_map_update_elem(&probe_rounds, &passage, &first, BPF_ANY);
	return false;
}

static __always_inline struct postcard *new_postcard(struct __sk_buff *skb,
						     const struct packet *packet, __u32 port,
						     __u32 probe, __u8 kind)
{
	struct postcard *card = bpf_ringbuf_reserve(&postcards, sizeof(*card), 0);
	__u32 zero = 0;
	__u64 *lost;

	if (!card) {
		lost = bpf_map_lookup_elem(&lost_postcards, &zero);
		if (lost)
			++*lost;
		return NULL;
	}
	card->time = bpf_ktime_get_ns();
	card->port = port;
	card->length = skb->len;
	card->probe = probe;
	card->serial = probe ? serial_of(skb, packet) : 0;
	card->tag = skb->vlan_present ? skb->vlan_tci : 0;
	card->kind = kind;
	return card;
}

/* Copies the packet from `from` into the card at `to`, as far as both go, and sends the card. */
static __always_inline void fill_and_send(struct __sk_buff *skb, struct postcard *card, __u32 from,
					  __u32 to)
{
	__u64 length = skb->len - from < SNAP_LENGTH - to ? skb->len - from : SNAP_LENGTH - to;

	if (is_length(&length, SNAP_LENGTH - to))
		bpf_skb_load_bytes(skb, from, card->frame + to, length);
	card->kept = to + length;
	/* The tracer looks many times a second; waking it for each packet would cost far more. */
	bpf_ringbuf_submit(card, BPF_RB_NO_WAKEUP);
}

SUBPROGRAM int report(struct __sk_buff *skb, struct packet *packet, __u32 port, __u32 probe,
		      __u32 kind)
{
	struct postcard *card = packet ? new_postcard(skb, packet, port, probe, kind) : NULL;

	if (card)
		fill_and_send(skb, card, 0, 0);
	return 0;
}

static __always_inline void send_marked_ipv4(struct __sk_buff *skb, const struct packet *packet,
					     const struct placed_mark *mark, struct postcard *card)
{
	const __u32 options = ETH_HLEN + sizeof(struct iphdr);
	struct iphdr *ip = (void *)(card->frame + ETH_HLEN);
	struct option none = {};

	*ip = packet->ip;
	resize_header(ip, mark->length, replaced_option(&none, &mark->option));
	*(struct option *)(ip + 1) = mark->option;
	if (mark->length == WIDE_LENGTH)
		fill_and_send(skb, card, options_at(packet), options + WIDE_LENGTH);
	else
		fill_and_send(skb, card, options_at(packet), options + NARROW_LENGTH);
}

static __always_inline void send_marked_ipv6(struct __sk_buff *skb, const struct packet *packet,
					     const struct placed_mark *mark, struct postcard *card)
{
	const __u32 rest = ETH_HLEN + sizeof(struct ipv6hdr) + IPV6_GROWTH;
	struct ipv6hdr *ip = (void *)(card->frame + ETH_HLEN);

	*ip = packet->ip6;
	resize_ipv6_header(ip, IPV6_GROWTH, IPPROTO_HOPOPTS);
	*(struct hop_by_hop *)(ip + 1) = with_mark(skb, packet, mark);
	if (packet->hop_by_hop_length)
		fill_and_send(skb, card, options_at(packet) + 2, rest + 2);
	else
		fill_and_send(skb, card, options_at(packet), rest);
}

/* The copy has no tags or labels, and has the mark in its place even if the packet does not. */
SUBPROGRAM int report_arrival(struct __sk_buff *skb, struct packet *packet, struct placed_mark *mark,
			      __u32 port, __u32 probe)
{
	struct postcard *card;
	__u32 added;

	if (!packet || !mark)
		return 0;
	added = mark->at || !has_header_room(packet, mark->length) ? 0 : growth(packet, mark->length);
	card = new_postcard(skb, packet, port, probe, ARRIVED);
	if (!card)
		return 0;
	card->length += ETH_HLEN + added - packet->ip_at;
	bpf_skb_load_bytes(skb, 0, card->frame, ETHERTYPE_AT);
	*(__be16 *)(card->frame + ETHERTYPE_AT) = bpf_htons(packet->is_ipv6 ? ETH_P_IPV6 : ETH_P_IP);
	if (!added)
		fill_and_send(skb, card, packet->ip_at, ETH_HLEN);
	else if (packet->is_ipv6)
		send_marked_ipv6(skb, packet, mark, card);
	else
		send_marked_ipv4(skb, packet, mark, card);
	return 0;
}
