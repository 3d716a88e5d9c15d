/*
 * Finds the IP header and the mark of a packet in tc. Plain IPv4 is read where it lies, for speed.
 * All else is copied through helpers, which reach past the linear part and are easy to verify.
 * A SUBPROGRAM is verified apart from its callers, and so must check its pointers.
 */
#pragma once

#include "headers.h"
#include "ipv6.h"

struct packet {
	union {
		struct iphdr ip;
		struct ipv6hdr ip6;
	};
	__u32 ip_at;
	__u32 header_length; /* With options, or with extension headers. */
	__u32 tags; /* An offloaded tag counts too. */
	__u32 labels;
	__u32 hop_by_hop_length;
	__u8 protocol;
	bool is_ipv6, is_fragment, is_later_fragment, has_segments_left;
	bool has_fixed_tag; /* The kernel cannot take a tag of type 0x9100 off to make room. */
};

/* `length` is 0 for no mark, and `at` is 0 for a mark that is not in the packet. */
struct placed_mark {
	struct option option;
	__u32 length, at;
};

static __always_inline __u32 options_at(const struct packet *packet)
{
	return packet->ip_at + (packet->is_ipv6 ? sizeof(packet->ip6) : sizeof(packet->ip));
}

static __always_inline __u32 payload_at(const struct packet *packet)
{
	return packet->ip_at + packet->header_length;
}

static __always_inline __u32 total_length(const struct packet *packet)
{
	return packet->is_ipv6 ? sizeof(packet->ip6) + bpf_ntohs(packet->ip6.payload_len) :
				 bpf_ntohs(packet->ip.tot_len);
}

/* What a mark of this length adds to the packet. */
static __always_inline __u32 growth(const struct packet *packet, __u32 length)
{
	return packet->is_ipv6 && length ? IPV6_GROWTH : length;
}

static __always_inline bool has_header_room(const struct packet *packet, __u32 length)
{
	if (packet->is_ipv6)
		return packet->hop_by_hop_length + IPV6_GROWTH <= MAX_EXTENSION_LENGTH;
	return packet->header_length + length <= sizeof(packet->ip) + MAX_OPTIONS_LENGTH;
}

static __always_inline __u64 flow_key(const struct packet *packet)
{
	return packet->is_ipv6 ? ipv6_flow_key(&packet->ip6) : addresses_of(&packet->ip);
}

SUBPROGRAM int checksum_holds(struct __sk_buff *skb, __u32 at, __u32 length)
{
	__be32 header[(sizeof(struct iphdr) + MAX_OPTIONS_LENGTH) / 4] = {};
	__u64 kept = length;

	if (!is_length(&kept, sizeof(header)) || bpf_skb_load_bytes(skb, at, header, kept))
		return false;
	return !amended(0xFFFF, (__u32)bpf_csum_diff(NULL, 0, header, sizeof(header), 0));
}

/* How many MPLS labels start at `at`, or 0 if their end is out of reach. */
SUBPROGRAM int count_labels(struct __sk_buff *skb, __u32 at)
{
	REPEAT(i, MAX_LABELS) {
		__be32 label;

		if (bpf_skb_load_bytes(skb, at + i * LABEL_LENGTH, &label, LABEL_LENGTH))
			break;
		if (label & bpf_htonl(BOTTOM_OF_STACK))
			return i + 1;
	}
	return 0;
}

/* Where an untagged frame has its IPv4 header. Only `is_plain_ipv4` makes it safe to read. */
static __always_inline const struct iphdr *plain_header(struct __sk_buff *skb)
{
	return (void *)(long)skb->data + ETH_HLEN;
}

/* Whether the frame is untagged IPv4, with `ip` and `more` bytes behind it in the linear part. */
static __always_inline bool is_plain_ipv4(struct __sk_buff *skb, const struct iphdr *ip, __u32 more)
{
	return (void *)(ip + 1) + more <= (void *)(long)skb->data_end &&
	       ((const __be16 *)ip)[-1] == bpf_htons(ETH_P_IP);
}

/* Fills in the rest of `packet` from its IPv4 header. */
static __always_inline int parse_ipv4(struct __sk_buff *skb, struct packet *packet)
{
	const struct iphdr *ip = &packet->ip;

	packet->header_length = ip->ihl * 4;
	packet->protocol = ip->protocol;
	packet->is_fragment = ip->frag_off & bpf_htons(MORE_FRAGMENTS | FRAGMENT_OFFSET);
	packet->is_later_fragment = ip->frag_off & bpf_htons(FRAGMENT_OFFSET);
	if (ip->version != 4 || ip->ihl < 5 || payload_at(packet) > skb->len)
		return MALFORMED;
	return !packet->labels || checksum_holds(skb, packet->ip_at, ip->ihl * 4) ? 0 : MALFORMED;
}

/* Takes one more extension header into the packet's header, and says whether there was one. */
SUBPROGRAM int skip_extension(struct __sk_buff *skb, struct packet *packet)
{
	struct extension extension;
	__u32 length;

	if (!packet || !is_extension(packet->protocol) || packet->is_later_fragment ||
	    bpf_skb_load_bytes(skb, payload_at(packet), &extension, sizeof(extension)))
		return false;
	length = extension_length(packet->protocol, &extension);
	if (payload_at(packet) + length > skb->len)
		return false;
	if (packet->protocol == IPPROTO_FRAGMENT) {
		packet->is_fragment = true;
		packet->is_later_fragment = is_later_fragment(&extension);
	}
	if (packet->protocol == IPPROTO_ROUTING && extension.segments_left)
		packet->has_segments_left = true;
	if (packet->protocol == IPPROTO_HOPOPTS && packet->header_length == sizeof(packet->ip6))
		packet->hop_by_hop_length = length;
	packet->protocol = extension.next;
	packet->header_length += length;
	return true;
}

static __always_inline int parse_ipv6(struct __sk_buff *skb, struct packet *packet)
{
	const struct ipv6hdr *ip = &packet->ip6;
	__u8 icmp_type = 0;

	packet->is_ipv6 = true;
	if (bpf_skb_load_bytes(skb, packet->ip_at, &packet->ip6, sizeof(*ip)) || ip->version != 6 ||
	    (packet->labels && packet->ip_at + total_length(packet) != skb->len))
		return MALFORMED;
	packet->header_length = sizeof(*ip);
	packet->protocol = ip->nexthdr;
	REPEAT(i, MAX_EXTENSIONS) {
		if (!skip_extension(skb, packet))
			break;
	}
	if (ip->nexthdr == IPPROTO_HOPOPTS && !packet->hop_by_hop_length)
		return MALFORMED;
	if (packet->protocol == IPPROTO_ICMPV6 && !packet->is_later_fragment)
		bpf_skb_load_bytes(skb, payload_at(packet), &icmp_type, 1);
	return stays_on_link(ip) || is_discovery(icmp_type) ? NOT_IPV4 : 0;
}

/* Gives 0, NOT_IPV4 for any packet that is never marked, or MALFORMED. `packet` must be all zeros. */
SUBPROGRAM int parse(struct __sk_buff *skb, struct packet *packet, __u32 with_ipv6)
{
	const struct iphdr *plain = plain_header(skb);
	__u32 at = ETHERTYPE_AT;
	__be16 ethertype = 0;
	__u8 first_byte = 0;
	int outcome;

	if (!packet)
		return NOT_IPV4;
	if (is_plain_ipv4(skb, plain, 0)) {
		packet->ip = *plain;
		packet->ip_at = ETH_HLEN;
		packet->tags = skb->vlan_present;
		return parse_ipv4(skb, packet);
	}
	REPEAT(tag, MAX_TAGS + 1) {
		if (bpf_skb_load_bytes(skb, at, &ethertype, 2) || !is_tag(ethertype))
			break;
		packet->has_fixed_tag |= ethertype == bpf_htons(ETH_P_QINQ1);
		at += TAG_LENGTH;
	}
	packet->tags = (at - ETHERTYPE_AT) / TAG_LENGTH + skb->vlan_present;
	if (ethertype == bpf_htons(ETH_P_MPLS_UC))
		packet->labels = count_labels(skb, at + 2);
	packet->ip_at = at + 2 + packet->labels * LABEL_LENGTH;
	/* Labels do not say what they carry, so there a header must be flawless to pass for IP. */
	if (packet->labels && !bpf_skb_load_bytes(skb, packet->ip_at, &first_byte, 1))
		ethertype = bpf_htons(first_byte >> 4 == 6 ? ETH_P_IPV6 : ETH_P_IP);
	if (packet->tags > MAX_TAGS)
		return NOT_IPV4;
	if (ethertype == bpf_htons(ETH_P_IP))
		outcome = bpf_skb_load_bytes(skb, packet->ip_at, &packet->ip, sizeof(packet->ip)) ?
				  MALFORMED : parse_ipv4(skb, packet);
	else if (ethertype == bpf_htons(ETH_P_IPV6) && with_ipv6)
		outcome = parse_ipv6(skb, packet);
	else
		return NOT_IPV4;
	return outcome && packet->labels ? NOT_IPV4 : outcome;
}

/* The offset of the first well-formed mark among the options from `at` to `end`, or 0. */
SUBPROGRAM int find_mark(struct __sk_buff *skb, __u32 at, __u32 end)
{
	REPEAT(step, MAX_OPTIONS_LENGTH - NARROW_LENGTH + 1) {
		struct {
			__u8 type, length;
		} option;

		if (at + 2 > end || bpf_skb_load_bytes(skb, at, &option, 2) || option.type == IPOPT_END)
			break;
		if (option.type == IPOPT_NOOP) {
			at++;
			continue;
		}
		if (option.length < 2 || at + option.length > end)
			break;
		if (is_mark(option.type, option.length))
			return at;
		at += option.length;
	}
	return 0;
}

/* `mark` must be all zeros, and stays so if the packet has none. */
SUBPROGRAM int read_mark(struct __sk_buff *skb, struct packet *packet, struct placed_mark *mark)
{
	const struct iphdr *plain = plain_header(skb);
	struct hop_by_hop header;

	if (!packet || !mark)
		return 0;
	if (packet->header_length >= sizeof(*plain) + NARROW_LENGTH &&
	    is_plain_ipv4(skb, plain, NARROW_LENGTH)) {
		const struct option *first = (void *)(plain + 1);
		__u32 head = bpf_ntohl(first->words[0]);

		if (is_mark(head >> 24, NARROW_LENGTH) && (__u8)(head >> 16) == NARROW_LENGTH) {
			*mark = (struct placed_mark){ { { first->words[0], first->words[1] } },
						      NARROW_LENGTH, ETH_HLEN + sizeof(*plain) };
			return 0;
		}
	}
	if (!packet->is_ipv6 && packet->header_length > sizeof(packet->ip))
		mark->at = find_mark(skb, options_at(packet), payload_at(packet));
	if (packet->hop_by_hop_length &&
	    !bpf_skb_load_bytes(skb, options_at(packet), &header, IPV6_GROWTH) && holds_mark(&header))
		mark->at = options_at(packet) + IPV6_MARK_AT;
	if (!mark->at)
		return 0;
	bpf_skb_load_bytes(skb, mark->at, &mark->option, NARROW_LENGTH);
	mark->length = ((__u8 *)&mark->option)[1];
	if (mark->length == WIDE_LENGTH)
		bpf_skb_load_bytes(skb, mark->at + NARROW_LENGTH, &mark->option.words[2], 4);
	return 0;
}

/* The length of what the first fragment of a UDP datagram will be reassembled into. */
static __always_inline __u32 whole_length(struct __sk_buff *skb, const struct packet *packet)
{
	__be16 udp_length;

	if (packet->protocol == IPPROTO_UDP && packet->is_fragment && !packet->is_later_fragment &&
	    !bpf_skb_load_bytes(skb, payload_at(packet) + 4, &udp_length, 2))
		return packet->header_length + bpf_ntohs(udp_length);
	return 0;
}

/* What counts against the MTU: each segment of a GSO packet, labels, and every tag but the first. */
static __always_inline __u32 wire_length(struct __sk_buff *skb, const struct packet *packet)
{
	__u32 before = (packet->tags ? (packet->tags - 1) * TAG_LENGTH : 0) +
		       packet->labels * LABEL_LENGTH;
	__u8 tcp_words = 0;

	if (!skb->gso_size)
		return before + skb->len - packet->ip_at;
	if (packet->protocol != IPPROTO_TCP)
		return before + packet->header_length + 8 + skb->gso_size;
	bpf_skb_load_bytes(skb, payload_at(packet) + 12, &tcp_words, 1);
	return before + packet->header_length + (tcp_words >> 4) * 4 + skb->gso_size;
}

/* Whether a mark of this length fits. Gives 0, MALFORMED or NO_ROOM. */
SUBPROGRAM int check_room(struct __sk_buff *skb, struct packet *packet, __u32 length, __u32 mtu)
{
	__u32 total;

	if (!packet)
		return MALFORMED;
	total = total_length(packet);
	if (total < packet->header_length || packet->ip_at + total > skb->len)
		return MALFORMED;
	/* Segmentation under labels starts from an offset that no helper can move. */
	if (packet->has_fixed_tag || (packet->labels && skb->gso_size) || !has_header_room(packet, length))
		return NO_ROOM;
	length = growth(packet, length);
	if (total + length > MAX_TOTAL_LENGTH || whole_length(skb, packet) + length > MAX_TOTAL_LENGTH ||
	    wire_length(skb, packet) + length > mtu)
		return NO_ROOM;
	return 0;
}
