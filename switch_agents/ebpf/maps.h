/* What the programs share with program.py. A switch is known by its slot in the arrays. */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define MAX_SWITCHES 4096
#define MAX_EDGE_PORTS 16384
#define MAX_AGE 15
#define PRIME_COUNT 32
#define FLOW_SLOT_BITS 10

/*
 * Older verifiers refuse some loops, depending on how the compiler happened to lay them out, so
 * every loop has a constant count and is unrolled. `opaque` keeps the compiler from merging an
 * early exit into that count.
 */
#define REPEAT(i, times) _Pragma("clang loop unroll(full)") for (__u32 i = 0; i < (times); i++)

/* A global function, which the kernel verifies once and apart from its callers. */
#define SUBPROGRAM __attribute__((noinline))

static __always_inline __u64 opaque(__u64 value)
{
	asm volatile("" : "+r"(value));
	return value;
}

/* Whether `*length` is from 1 to `most`, in a way that verifiers before Linux 6.8 can follow. */
static __always_inline bool is_length(__u64 *length, __u32 most)
{
	__u64 less = opaque(*length - 1);

	if (less >= most)
		return false;
	*length = opaque(less) + 1;
	return true;
}

enum counter {
	MARKED, STARTED, RESET, NOT_IPV4, NO_ROOM, MALFORMED, VOIDED, DROPPED,
	/* In a lab only. */
	NOT_UNICAST, REMOVED,
	COUNTERS
};

struct settings {
	__u32 id;
	__u32 option_length;
	__u64 key;
	__u64 scramble_threshold;
	__u64 start_thresholds[MAX_AGE + 1];
	__u32 width; /* Of the packed mark, or 0 for the polynomial one. */
	__u32 marks_ipv6;
	__u64 primes[PRIME_COUNT];
};

/* Apart from the settings, so that changing those does not rewind x. */
struct progress {
	struct bpf_spin_lock lock;
	__u64 started;
	__u64 draws;
	__u16 reduced[1 << FLOW_SLOT_BITS]; /* Packed marks, by a hash of their addresses. */
};

struct counters {
	__u64 packets[COUNTERS];
};

#define KEYED_MAP(name, kind, entries, key_type, value_type) \
	struct {                                             \
		__uint(type, kind);                          \
		__uint(max_entries, entries);                \
		__type(key, key_type);                       \
		__type(value, value_type);                   \
	} name SEC(".maps")
#define MAP(name, kind, entries, value_type) KEYED_MAP(name, kind, entries, __u32, value_type)

MAP(settings_of, BPF_MAP_TYPE_ARRAY, MAX_SWITCHES, struct settings);
MAP(progress_of, BPF_MAP_TYPE_ARRAY, MAX_SWITCHES, struct progress);
MAP(counters_of, BPF_MAP_TYPE_PERCPU_ARRAY, MAX_SWITCHES, struct counters);
MAP(slot_of_edge, BPF_MAP_TYPE_HASH, MAX_EDGE_PORTS, __u32);

struct this_switch {
	const struct settings *settings;
	struct progress *progress;
	struct counters *counters;
};

static __always_inline bool find_switch(__u32 slot, struct this_switch *self)
{
	self->settings = bpf_map_lookup_elem(&settings_of, &slot);
	if (!self->settings)
		return false;
	self->progress = bpf_map_lookup_elem(&progress_of, &slot);
	if (!self->progress)
		return false;
	self->counters = bpf_map_lookup_elem(&counters_of, &slot);
	return self->counters;
}

static __always_inline void count(const struct this_switch *self, enum counter counter)
{
	self->counters->packets[counter]++;
}
