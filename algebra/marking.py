"""What a switch does to a mark. The eBPF marker follows this file bit for bit."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from polytrace.algebra.errors import SettingError
from polytrace.algebra.mark import FRESH, HOPS_OVERFLOW, MAX_AGE, NARROW_PRIME, Mark, layout_for
from polytrace.algebra.packed.mark import EMPTY, PRIME_COUNT, check_width, fold, packed_option
from polytrace.algebra.schemes import Deterministic, Scheme, probability_table

_MASK_64 = (1 << 64) - 1
_GOLDEN_GAMMA = 0x9E3779B97F4A7C15
CERTAIN = 1 << 32
_FLOW_SLOT_BITS = 10


def mix(value: int) -> int:
    """SplitMix64's finaliser: seeded randomness that eBPF can repeat."""
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & _MASK_64
    value = (value ^ value >> 27) * 0x94D049BB133111EB & _MASK_64
    return value ^ value >> 31


def threshold(probability: float) -> int:
    """A 32-bit draw below this value happens with `probability`."""
    return round(probability * CERTAIN)


def start_thresholds(scheme: Scheme) -> list[int]:
    """The threshold for starting a mark, by the age that a packet arrives with."""
    return [threshold(q) for q in probability_table(scheme)]


@dataclass(frozen=True)
class MarkerSettings:
    """`claimed_id` and `scramble` make a switch misbehave, for spoofing experiments.

    With a `width` the switch writes the packed mark, and voids it if its ID does not fit. It marks
    IPv6 only with `ipv6`.
    """

    switch_id: int
    scheme: Scheme = field(default_factory=Deterministic)
    prime: int = NARROW_PRIME
    seed: int = 0
    claimed_id: int | None = None
    scramble: float = 0.0
    width: int | None = None
    ipv6: bool = False

    def __post_init__(self) -> None:
        if self.width is not None:
            check_width(self.width)
        for switch_id in (self.switch_id, self.folded_id):
            if switch_id < 0:
                raise SettingError(f"switch ID {switch_id} is negative")
            if self.width is None and switch_id >= self.prime:
                raise SettingError(f"switch ID {switch_id} does not fit prime {self.prime}")
        if not 0 <= self.scramble <= 1:
            raise SettingError(f"scramble is a probability from 0 to 1, not {self.scramble}")

    @property
    def folded_id(self) -> int:
        return self.switch_id if self.claimed_id is None else self.claimed_id

    @property
    def voids(self) -> bool:
        """Whether every packet that crosses this switch loses its path."""
        return self.width is not None and self.folded_id >> self.width > 0

    @property
    def fresh_option(self) -> bytes:
        """What a packet holds before its first switch."""
        return packed_option(EMPTY) if self.width else layout_for(self.prime).pack(FRESH)

    @property
    def key(self) -> int:
        """Differs between switches that share a seed."""
        return mix((mix(self.seed & _MASK_64) + (self.switch_id + 1) * _GOLDEN_GAMMA) & _MASK_64)


def evaluation_point(index: int, key: int, prime: int) -> int:
    """The `index`-th x of a keyed shuffle of 2 .. p-1, so none repeats before all are used."""
    count = prime - 2
    bits = count.bit_length()
    mask, shift = (1 << bits) - 1, (bits + 1) // 2
    value = index % count + 1
    while True:
        # Odd multiples and xor-shifts permute 1 .. mask; repeating them skips what is past count.
        value = value * (key | 1) & mask
        value ^= value >> shift
        value = value * (key >> 32 | 1) & mask
        value ^= value >> shift
        value = value * 0x9E3779B1 & mask
        value ^= value >> shift
        if value <= count:
            return value + 1


class Marker:
    """One switch's marking state: how many draws it has made and marks it has started."""

    def __init__(self, settings: MarkerSettings) -> None:
        self.draws = 0
        self.started = 0
        self._key = settings.key
        self._reduced: Counter[int] = Counter()
        self.configure(settings)

    def configure(self, settings: MarkerSettings) -> None:
        """Changes a running switch. It keeps its first seed, so x goes on unrepeated."""
        self.settings = settings
        self._id = settings.folded_id
        self._prime = settings.prime
        self._start_thresholds = start_thresholds(settings.scheme)
        self._scramble_threshold = threshold(settings.scramble)

    def advance(self, mark: Mark) -> Mark:
        """The mark as it leaves this switch."""
        hops, x, y, age, lane = mark
        age = age or 0
        if self._happens(self._start_thresholds[age]):
            hops, x, y = 1, evaluation_point(self.started, self._key, self._prime), self._id
            self.started += 1
        elif 0 < hops < HOPS_OVERFLOW:
            hops, y = hops + 1, (y * x + self._id) % self._prime
        if hops and self._happens(self._scramble_threshold):
            y = self._draw() % self._prime
        return Mark(hops, x, y, min(age + 1, MAX_AGE), lane)

    def advance_packed(self, mark: int, addresses: int = 0) -> int:
        """The same for the packed mark. `addresses` are the header's two, read as one number."""
        assert self.settings.width is not None
        self.started += mark == EMPTY and not self.settings.voids
        return fold(mark, self._id, self.settings.width, lambda: self._next_j(addresses))

    def _next_j(self, addresses: int) -> int:
        """Each pair of hosts goes through the primes in turn, however other pairs interleave.

        One is passed over in each round. Otherwise two connections of a pair that alternate, or
        two pairs that share a slot, would each see only half of the primes. Each slot begins at
        another prime, since a flood that forges every source sends few packets from any pair.
        """
        slot = (addresses * _GOLDEN_GAMMA & _MASK_64) >> 64 - _FLOW_SLOT_BITS
        count = self._reduced[slot]
        self._reduced[slot] += 1
        return (slot + count + count // PRIME_COUNT) % PRIME_COUNT

    def _happens(self, limit: int) -> bool:
        # Sure outcomes take no draw, which keeps shared state off the usual path in eBPF.
        return limit == CERTAIN or (limit > 0 and self._draw() < limit)

    def _draw(self) -> int:
        self.draws += 1
        return mix((self._key + self.draws * _GOLDEN_GAMMA) & _MASK_64) >> 32


def voided(mark: Mark) -> Mark:
    """What leaves a switch that cannot fold its ID in: no path, but the switch still counts."""
    return FRESH._replace(age=min((mark.age or 0) + 1, MAX_AGE), lane=mark.lane)


def carry(markers: Iterable[Marker], mark: Mark = FRESH) -> Mark:
    """The mark that a packet arrives with after crossing these switches."""
    for marker in markers:
        mark = marker.advance(mark)
    return mark


def carry_packed(markers: Iterable[Marker], addresses: int = 0, mark: int = EMPTY) -> int:
    for marker in markers:
        mark = marker.advance_packed(mark, addresses)
    return mark
