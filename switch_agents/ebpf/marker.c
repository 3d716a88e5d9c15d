/* The programs. They keep to what Linux 5.12 and libbpf 0.5 offer, on amd64 and arm64. */

#include "edge.h"
#include "egress.h"

/* On clsact egress of every port. The filter's class ID is the switch's slot. */
SEC("classifier")
int polytrace_mark(struct __sk_buff *skb)
{
	struct this_switch self;
	bool done;

	if (!find_switch(skb->tc_classid, &self))
		return PASS;
	if (self.settings->width)
		done = update_in_place(skb, &self, PACKED_TYPE, PACKED_LENGTH);
	else if (self.settings->option_length == WIDE_LENGTH)
		done = update_in_place(skb, &self, OPTION_TYPE, WIDE_LENGTH);
	else
		done = update_in_place(skb, &self, OPTION_TYPE, NARROW_LENGTH);
	if (done)
		return PASS;
	return verdict(&self, mark_any_packet(skb, skb->tc_classid, self.settings));
}

char LICENSE[] SEC("license") = "MIT";
