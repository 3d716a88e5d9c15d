"""Holds a junction's inputs until a round is whole, or is not worth waiting for.

Each round leaves at most once, so a link never carries more than its share. Inputs seldom reorder:
once a round is whole, the earlier ones leave with what they have. But the kernel datapath lets a
flow's later packets overtake its first, so a round that has not left yet is taken even if late.
"""

from dataclasses import dataclass, field

from polytrace.switch_agents.coding.datagrams import Datagram

MOST_ROUNDS_HELD = 128
MOST_ROUNDS_LATE = 1024


@dataclass
class Round:
    """`inputs` is by the place of the inlet."""

    port: str
    due: float
    inputs: dict[int, Datagram] = field(default_factory=dict)


class RoundBuffer:
    def __init__(self, inlets: int, hold_seconds: float) -> None:
        self._inlets = inlets
        self._hold_seconds = hold_seconds
        self._rounds: dict[int, Round] = {}
        self._newest_released = -1
        # A round that has left is noted here, at its number modulo the length of this list.
        self._released = [-1] * MOST_ROUNDS_LATE

    def __len__(self) -> int:
        return len(self._rounds)

    def accepts(self, datagram: Datagram) -> bool:
        coded = datagram.coded
        if held := self._rounds.get(coded.round):
            return coded.mixes_with(next(iter(held.inputs.values())).coded)
        is_recent = coded.round > self._newest_released - MOST_ROUNDS_LATE
        return is_recent and coded.round > self._released[coded.round % MOST_ROUNDS_LATE]

    def add(self, place: int, port: str, datagram: Datagram, now: float) -> list[Round]:
        """The rounds that can leave now."""
        number = datagram.coded.round
        held = self._rounds.setdefault(number, Round(port, now + self._hold_seconds))
        held.inputs[place] = datagram
        if len(held.inputs) == self._inlets:
            return self._release_through(number)
        if len(self._rounds) > MOST_ROUNDS_HELD:
            return self._release_through(min(self._rounds))
        return []

    def deadline(self) -> float | None:
        return next((held.due for held in self._rounds.values()), None)

    def overdue(self, now: float) -> list[Round]:
        numbers = [number for number, held in self._rounds.items() if held.due <= now]
        return self._release_through(max(numbers)) if numbers else []

    def _release_through(self, last: int) -> list[Round]:
        self._newest_released = max(self._newest_released, last)
        leaving = [number for number in sorted(self._rounds) if number <= last]
        for number in leaving:
            self._released[number % MOST_ROUNDS_LATE] = number
        return [self._rounds.pop(number) for number in leaving]
