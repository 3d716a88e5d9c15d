"""Arithmetic in GF(p). A polynomial is written like a path: highest power first."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polytrace.algebra.mark import NARROW_PRIME

_GENERATOR = 3


def inverse(value: int, prime: int) -> int:
    """Raises ValueError for zero."""
    return pow(value, -1, prime)


def powers(x: int, count: int, prime: int) -> list[int]:
    """1, x, x^2 and so on, `count` of them."""
    power = 1
    return [1, *(power := power * x % prime for _ in range(count - 1))][:count]


def running_values(path: Sequence[int], x: int, prime: int) -> list[int]:
    """Entry i is the y of a mark after the first i switches of `path`."""
    y = 0
    return [0, *(y := (y * x + switch_id) % prime for switch_id in path)]


class LogTables(NamedTuple):
    """`exp[log[v]] == v` in GF(65537), and `log[0]` is 0. A negative index counts modulo p."""

    log: NDArray[np.uint16]
    exp: NDArray[np.int32]


@cache
def log_tables() -> LogTables:
    """The group has order 2^16, so sums of logarithms reduce themselves by wrapping around."""
    low = np.array(powers(_GENERATOR, 256, NARROW_PRIME))
    high = np.array(powers(pow(_GENERATOR, 256, NARROW_PRIME), 256, NARROW_PRIME))
    exp = (np.outer(high, low) % NARROW_PRIME).ravel().astype(np.int32)
    log = np.zeros(NARROW_PRIME, np.uint16)
    log[exp] = np.arange(NARROW_PRIME - 1)
    return LogTables(log, exp)


Elements = NDArray[np.uint64]
"""Field elements in bulk. The product of two fits 64 bits for every prime that is allowed."""


def reduced(values: Elements, prime: int) -> Elements:
    """The values modulo p. numpy divides by a constant far faster than it takes a remainder."""
    modulus = np.uint64(prime)
    return values - values // modulus * modulus


def power_table(xs: Sequence[int] | Elements, count: int, prime: int) -> Elements:
    """Row i is `powers(xs[i], count, prime)`, by logarithms or by doubling the columns."""
    if prime == NARROW_PRIME and np.all(xs):
        log, exp = log_tables()
        exponents = np.outer(log.take(np.asarray(xs, np.intp)), np.arange(count, dtype=np.uint16))
        return exp.take(np.asarray(exponents, np.uint16)).astype(np.uint64)
    table = np.ones((count, len(xs)), np.uint64)
    stride, filled = np.array(xs, np.uint64), 1
    while filled < count:
        width = min(filled, count - filled)
        table[filled : filled + width] = reduced(table[:width] * stride, prime)
        stride, filled = reduced(stride * stride, prime), filled + width
    return table.T


def tells_apart(x: int, length: int, prime: int) -> bool:
    """Whether x gives each of `length` positions a weight of its own: 0, 1 and -1 do not."""
    for order in _orders_below(length, prime):
        if pow(x, order, prime) == 1:
            return False
    return x != 0


@cache
def _orders_below(length: int, prime: int) -> tuple[int, ...]:
    """Every multiplicative order below `length` divides one of these."""
    orders = [order for order in range(1, length) if (prime - 1) % order == 0]
    return tuple(a for a in orders if not any(b > a and b % a == 0 for b in orders))
