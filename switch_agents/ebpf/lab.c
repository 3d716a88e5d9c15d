/*
 * The programs for a lab's own network, on the way in and out of each of its ports. Switches pass
 * marks on in the packet. Hosts and routers get packets just as they were sent: the mark comes out
 * on the way in, and goes back on the way out. The tc filter's class ID is the port's number.
 */

#include "edge.h"
#include "filter.h"
#include "held_marks.h"
#include "observations.h"
#include "shortcuts.h"

#define DHCP_SERVER 67
#define DHCP_CLIENT 68
#define DHCPV6_CLIENT 546
#define DHCPV6_SERVER 547
#define FIRST_MULTICAST 224
#define LEASE_EXPIRED COUNTERS /* No counter has this number, so nothing is counted. */
/* The kernel's helpers grow no longer packet, unless it is yet to be cut into segments. */
#define LONGEST_RESIZED 16000
/* What the segments of a tunnel's GSO packet may hold beyond what `wire_length` can see. */
#define INNER_HEADERS 128

static __always_inline __u16 udp_destination(struct __sk_buff *skb, const struct packet *packet)
{
	__be16 port = 0;

	if (packet->protocol == IPPROTO_UDP && !packet->is_later_fragment)
		bpf_skb_load_bytes(skb, payload_at(packet) + 2, &port, 2);
	return bpf_ntohs(port);
}

/* Whether the packet is for one host. DHCP does not count, as some clients refuse IP options. */
static __always_inline bool is_unicast(struct __sk_buff *skb, const struct packet *packet)
{
	__u16 port = udp_destination(skb, packet);
	__u8 mac = 0;

	bpf_skb_load_bytes(skb, 0, &mac, 1);
	if (mac & 1)
		return false;
	if (packet->is_ipv6)
		return port != DHCPV6_SERVER && port != DHCPV6_CLIENT;
	return bpf_ntohl(packet->ip.daddr) >> 24 < FIRST_MULTICAST && port != DHCP_SERVER &&
	       port != DHCP_CLIENT;
}

/*
 * Gives 0 if a mark may start, or else why not. Every hop must answer alike for one packet, or a
 * later one would pass for the first. So where sizes are limited, no fragment is marked.
 */
SUBPROGRAM int check_start(struct __sk_buff *skb, struct packet *packet, __u32 length)
{
	const struct lease *lease = find_lease();
	__u32 mtu;

	if (!packet || !lease || bpf_ktime_get_ns() > lease->until)
		return LEASE_EXPIRED;
	if (!is_unicast(skb, packet))
		return NOT_UNICAST;
	mtu = lease->mtu;
	if (mtu != UNLIMITED && packet->is_fragment)
		return NO_ROOM;
	if (!skb->gso_size && skb->len > LONGEST_RESIZED)
		return NO_ROOM;
	if (skb->gso_size && packet->protocol != IPPROTO_TCP)
		mtu = mtu > INNER_HEADERS ? mtu - INNER_HEADERS : 0;
	return check_room(skb, packet, length, mtu);
}

/* A widened link must not let through what it dropped before. */
static __always_inline bool was_too_long(struct __sk_buff *skb, const struct port *port,
					 const struct packet *packet, const struct placed_mark *mark)
{
	__u32 length = skb->len - ETH_HLEN - (mark->at ? growth(packet, mark->length) : 0);

	if (packet->tags && !skb->vlan_present)
		length -= TAG_LENGTH;
	/* Anything longer still shows that the lab has just raised the MTU. */
	return port->former_mtu && !skb->gso_size && length > port->former_mtu &&
	       length <= port->former_mtu + IPV6_GROWTH + TAG_LENGTH;
}

static __always_inline bool fits_link(struct __sk_buff *skb, const struct packet *packet,
				      const struct port *port, const struct placed_mark *mark)
{
	__u32 length = skb->len - ETH_HLEN + (mark->at ? 0 : growth(packet, mark->length));

	return port->marked_mtu == UNLIMITED || (!skb->gso_size && length <= port->marked_mtu);
}

/*
 * Starts a mark or folds the node into it, and sends it on: in the packet, or held for the next
 * node. Gives 0, or the counter for what happened instead. `mark` is left as the packet has it.
 */
SUBPROGRAM int send_mark(struct __sk_buff *skb, struct packet *packet, struct placed_mark *mark,
			 struct port *port)
{
	struct this_switch self;
	struct option old;
	bool fits;
	int outcome;

	if (!packet || !mark || !port || !find_switch(port->slot, &self))
		return 0;
	if (!mark->length) {
		if (!(port->flags & FOLDS))
			return 0;
		outcome = check_start(skb, packet, self.settings->option_length);
		if (outcome)
			return outcome;
		step_mark(port->slot, packet, mark);
		fits = fits_link(skb, packet, port, mark);
	} else {
		fits = fits_link(skb, packet, port, mark);
		if (mark->at && !fits && remove_mark(skb, packet, mark) == DROPPED)
			return DROPPED;
		old = mark->option;
		if (port->flags & FOLDS)
			step_mark(port->slot, packet, mark);
		if (mark->at)
			return overwrite_mark(skb, packet, &old, mark);
	}
	outcome = fits ? check_room(skb, packet, mark->length, UNLIMITED) : REMOVED;
	if (!outcome)
		outcome = insert_mark(skb, packet, mark);
	if (!outcome || outcome == DROPPED || !port->next_node)
		return outcome;
	return hold(skb, packet, mark, port->next_node);
}

static __always_inline int leave_host(struct __sk_buff *skb, struct packet *packet,
				      struct placed_mark *mark, struct port *port, bool is_followed)
{
	struct placed_mark held = {};
	int outcome;

	if (port->flags & CARRIES && (recall(skb, packet, &held, port->node) ||
				      recall_by_headers(skb, packet, &held, port->node))) {
		/* A program that forwards packets copies the mark that it saw on the wire. */
		if (mark->at && remove_mark(skb, packet, mark) == DROPPED)
			return DROPPED;
		*mark = held;
		return send_mark(skb, packet, mark, port);
	}
	if (!owns(port->node, packet, SOURCE)) {
		if (owns(ANY_NODE, packet, SOURCE))
			report(skb, packet, port->number, is_followed, RELAYED);
		else if (owns(ANY_NODE, packet, DESTINATION))
			report(skb, packet, port->number, false, UNOWNED);
	}
	outcome = reset_marks(skb, packet, port->slot);
	if (!(port->flags & FOLDS_OWN) || outcome == DROPPED)
		return outcome;
	*mark = (struct placed_mark){};
	read_mark(skb, packet, mark);
	port->flags |= FOLDS;
	return send_mark(skb, packet, mark, port);
}

static __always_inline const struct port *find_port(struct __sk_buff *skb)
{
	__u32 number = skb->tc_classid;

	return bpf_map_lookup_elem(&ports, &number);
}

static __always_inline int leave(struct __sk_buff *skb, struct port port,
				 const struct this_switch *self)
{
	struct placed_mark mark = {};
	struct packet packet = {};
	enum choice choice;
	int outcome = parse(skb, &packet, self->settings->marks_ipv6);

	if (!outcome)
		read_mark(skb, &packet, &mark);
	if (was_too_long(skb, &port, &packet, &mark))
		return TC_ACT_SHOT;
	if (outcome)
		return verdict(self, outcome);
	choice = choice_for(skb, &packet);
	if (port.flags & HIDES)
		outcome = leave_host(skb, &packet, &mark, &port, choice);
	else
		outcome = send_mark(skb, &packet, &mark, &port);
	if (choice == FOLLOWED_SINGLY && has_circled(skb, &packet, port.number))
		return TC_ACT_SHOT;
	if (choice)
		report(skb, &packet, port.number, true, LEFT);
	return verdict(self, outcome);
}

SEC("classifier")
int polytrace_leave(struct __sk_buff *skb)
{
	const struct port *port = find_port(skb);
	struct this_switch self;

	if (!port || leaves_host_untouched(skb, port) || !find_switch(port->slot, &self) ||
	    leaves_switch_quickly(skb, port, &self))
		return PASS;
	return leave(skb, *port, &self);
}

/* Whether the packet's way ends at this host. A flooded copy for another host does not count. */
static __always_inline bool ends_here(struct __sk_buff *skb, const struct packet *packet,
				      const struct port *port)
{
	__u8 protocol = packet->protocol;

	if (skb->pkt_type != PACKET_HOST && !(port->flags & ANY_MAC && skb->pkt_type == PACKET_OTHERHOST))
		return false;
	if (packet->has_segments_left)
		return false;
	if (!(port->flags & ENDS_TUNNELS))
		return true;
	/* The mark on a tunnel's packet, or on a fragment of one, belongs to the packet inside. */
	if (protocol == IPPROTO_UDP && port->tunnel_port)
		return !packet->is_later_fragment && udp_destination(skb, packet) != port->tunnel_port;
	return protocol != IPPROTO_GRE && protocol != IPPROTO_IPIP && protocol != IPPROTO_IPV6;
}

static __always_inline int enter_host(struct __sk_buff *skb, struct packet *packet,
				      const struct port *port, bool is_followed, __u32 mark_length)
{
	bool is_addressed = owns(port->node, packet, DESTINATION);
	struct placed_mark mark = {};

	read_mark(skb, packet, &mark);
	if (mark.at && remove_mark(skb, packet, &mark) == DROPPED)
		return DROPPED;
	if (port->flags & EDGE)
		mark = (struct placed_mark){};
	if (!mark.length)
		recall(skb, packet, &mark, port->node);
	if (port->flags & FOLDS_ON_ENTRY && (mark.length || !check_start(skb, packet, mark_length)))
		step_mark(port->slot, packet, &mark);
	if (is_addressed && ends_here(skb, packet, port))
		report_arrival(skb, packet, &mark, port->number, is_followed);
	if (port->flags & CARRIES) {
		hold(skb, packet, &mark, port->node);
		if (!is_addressed)
			hold_by_headers(skb, packet, &mark, port->node);
	}
	return 0;
}

/* Puts back a mark that was kept from the filters of the port before. */
static __always_inline int enter_switch(struct __sk_buff *skb, struct packet *packet,
					const struct port *port)
{
	struct placed_mark mark = {};

	if (!recall(skb, packet, &mark, port->node) || !mark.length ||
	    check_room(skb, packet, mark.length, UNLIMITED))
		return 0;
	return insert_mark(skb, packet, &mark);
}

static __always_inline int enter(struct __sk_buff *skb, const struct port *port)
{
	struct packet packet = {};
	struct this_switch self;
	bool is_followed;
	__u32 length;

	if (!find_switch(port->slot, &self) || parse(skb, &packet, self.settings->marks_ipv6))
		return PASS;
	is_followed = choice_for(skb, &packet);
	if (is_followed)
		report(skb, &packet, port->number, true, ENTERED);
	length = self.settings->option_length;
	if (port->flags & HIDES)
		return verdict(&self, enter_host(skb, &packet, port, is_followed, length));
	if (port->flags & EDGE)
		return verdict(&self, reset_marks(skb, &packet, port->slot));
	return verdict(&self, enter_switch(skb, &packet, port));
}

SEC("classifier")
int polytrace_enter(struct __sk_buff *skb)
{
	const struct port *port = find_port(skb);

	return !port || enters_untouched(skb, port) ? PASS : enter(skb, port);
}

/* TCX gives a program no class ID, so each port has a few instructions that set it and jump here. */
MAP(entry_points, BPF_MAP_TYPE_PROG_ARRAY, 2, __u32);

char LICENSE[] SEC("license") = "MIT";
