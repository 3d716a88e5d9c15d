"""The marks and the source addresses that a lying host puts in its own packets."""

import random

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import MAX_AGE, Mark, evaluate, layout_for
from polytrace.algebra.packed.mark import PRIME_COUNT, Remainder, mark_of, number_of, packed_option
from polytrace.algebra.packed.remainders import combined
from polytrace.algebra.packed.splices import values_before_tails
from polytrace.experiments.scenarios.model import Flow


def source_address(flow: Flow, rng: random.Random) -> str:
    """The source of a flow's next packet. An attacker's is from the subnet's half with no hosts."""
    if not flow.is_attacker:
        return flow.claimed_address
    subnet = flow.source.subnet
    return str(subnet[rng.randrange(subnet.num_addresses // 2, subnet.num_addresses - 1)])


def forged_option(flow: Flow, settings: DecoderSettings, rng: random.Random) -> bytes | None:
    """None for an honest host."""
    if not flow.prefill and not flow.pretend:
        return None
    if settings.width:
        return packed_option(_packed(flow, settings.width, rng.randrange(PRIME_COUNT)))
    prime = settings.prime
    return layout_for(prime).pack(_polynomial(flow, prime, rng.randrange(2, prime)))


def _polynomial(flow: Flow, prime: int, x: int) -> Mark:
    if flow.prefill:
        hops, y = len(flow.prefill), evaluate(flow.prefill, x, prime)
    else:
        # The switches will turn y into y * x^d + route(x); solve for the y that ends as pretend(x).
        route = flow.paths[0]
        wanted = evaluate(flow.pretend, x, prime) - evaluate(route, x, prime)
        hops, y = len(flow.pretend) - len(route), wanted * pow(x, -len(route), prime) % prime
    return Mark(hops, x, y, age=min(hops, MAX_AGE))


def _packed(flow: Flow, width: int, j: int) -> int:
    if flow.prefill:
        return mark_of(flow.prefill, width, j)
    wanted = combined([Remainder(j, number_of(flow.pretend, width))], width)
    return Remainder(j, values_before_tails(flow.paths[0], wanted)[0]).mark
