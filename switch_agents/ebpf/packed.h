/* What a switch does to a packed mark: algebra/packed/mark.py and marking.py, bit for bit. */
#pragma once

#include "mark.h"

#define EMPTY 0
#define VOID 1
#define REDUCED (1ULL << 47)
#define REMAINDER_BITS 42
#define HEADER_BITS 5
#define FIRST_HEADER 16

static __always_inline bool is_packed(const struct option *option)
{
	return *(const __u8 *)option == PACKED_TYPE;
}

static __always_inline struct option packed_option(__u64 mark)
{
	return (struct option){ { bpf_htonl(PACKED_TYPE << 24 | PACKED_LENGTH << 16 | mark >> 32),
				  bpf_htonl(mark) } };
}

/* eBPF has no instruction for it, and branches would multiply the verifier's work. */
static __always_inline __u32 bit_length(__u64 value)
{
	REPEAT(i, 6)
		value |= value >> (1 << i);
	/* Hidden from the compiler, which would turn the whole back into the missing instruction. */
	return __builtin_popcountll(opaque(value));
}

static __always_inline bool has_width(__u64 number, __u32 width)
{
	__u32 id_bits = bit_length(number) - HEADER_BITS;

	return number >= FIRST_HEADER && number >> id_bits == FIRST_HEADER + width - 1 &&
	       id_bits % width == 0;
}

static __always_inline __u64 next_j(const struct this_switch *self, __u64 addresses)
{
	__u64 slot = opaque(addresses * GOLDEN_GAMMA >> (64 - FLOW_SLOT_BITS));
	/* No lock: two CPUs that race give one j twice, which costs the flow one packet. */
	__u32 count = self->progress->reduced[slot % (1 << FLOW_SLOT_BITS)]++;

	return slot + count + count / PRIME_COUNT;
}

static __always_inline __u64 fold(const struct this_switch *self, __u64 mark, __u64 addresses)
{
	const struct settings *settings = self->settings;
	__u64 width = settings->width, id = settings->id, number, j;

	if (id >> width)
		return VOID;
	if (mark >= REDUCED) {
		j = mark >> REMAINDER_BITS;
		number = (mark & ((1ULL << REMAINDER_BITS) - 1)) << width | id;
	} else {
		if (mark == EMPTY) {
			mark = FIRST_HEADER + width - 1;
			count(self, STARTED);
		} else if (!has_width(mark, width)) {
			return VOID;
		}
		number = mark << width | id;
		if (number < REDUCED)
			return number;
		j = next_j(self, addresses);
	}
	j = opaque(j) % PRIME_COUNT;
	return REDUCED | j << REMAINDER_BITS | number % settings->primes[j];
}

/* The option as it leaves this switch. `addresses` are the header's two, read as one number. */
static __always_inline struct option advance_packed(const struct this_switch *self,
						    const struct option *option, __u64 addresses)
{
	__u64 old = (__u64)(bpf_ntohl(option->words[0]) & 0xFFFF) << 32 | bpf_ntohl(option->words[1]);
	__u64 new = fold(self, old, addresses);

	if (new == VOID && old != VOID)
		count(self, VOIDED);
	else
		count(self, MARKED);
	return packed_option(new);
}
