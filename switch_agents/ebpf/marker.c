/* The programs. They keep to what Linux 5.12 and libbpf 0.5 offer, on amd64 and arm64. */

#include "edge.h"
#include "egress.h"
#include "in_place.h"

/* On clsact egress of every port. The filter's class ID is the switch's slot. */
SEC("classifier")
int polytrace_mark(struct __sk_buff *skb)
{
	struct this_switch self;

	if (!find_switch(skb->tc_classid, &self) || update_in_place(skb, &self))
		return PASS;
	return verdict(&self, mark_any_packet(skb, skb->tc_classid, self.settings));
}

char LICENSE[] SEC("license") = "MIT";
