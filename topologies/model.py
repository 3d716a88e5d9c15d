"""A network of switches, however it was described."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from polytrace.support.errors import InputError, suggestion


@dataclass(frozen=True)
class Switch:
    """`name` is the user's text, unique in its topology. `position` is (longitude, latitude)."""

    id: int
    name: str
    position: tuple[float, float] | None = None


@dataclass(frozen=True)
class Topology:
    """Links are sorted (low ID, high ID) pairs, with no parallel links and no self-loops."""

    name: str
    switches: tuple[Switch, ...]
    links: tuple[tuple[int, int], ...]

    @classmethod
    def of(
        cls, name: str, switches: Iterable[Switch], links: Iterable[tuple[int, int]]
    ) -> "Topology":
        """Sorts the switches by ID, merges parallel links and drops self-loops."""
        pairs = {(min(ends), max(ends)) for ends in links if ends[0] != ends[1]}
        return cls(name, tuple(sorted(switches, key=lambda s: s.id)), tuple(sorted(pairs)))

    def to_json(self) -> dict[str, Any]:
        """Plain data for `json.dumps`, from which `from_json` makes an equal topology."""
        switches = [
            {"id": s.id, "name": s.name, **({"position": list(s.position)} if s.position else {})}
            for s in self.switches
        ]
        return {"name": self.name, "switches": switches, "links": list(map(list, self.links))}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Topology":
        """The exact inverse of `to_json`. Files that people edit go through `load_topology`."""
        try:
            switches = tuple(_stored_switch(**switch) for switch in data["switches"])
            links = tuple((int(one), int(other)) for one, other in data["links"])
            topology = cls(str(data["name"]), switches, links)
            if any(end not in topology.names for link in links for end in link):
                raise ValueError("a link ends at an unknown switch")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the stored topology is damaged ({error!r})") from None
        return topology

    @cached_property
    def names(self) -> Mapping[int, str]:
        return {switch.id: switch.name for switch in self.switches}

    @cached_property
    def neighbours(self) -> Mapping[int, tuple[int, ...]]:
        found: dict[int, list[int]] = {switch.id: [] for switch in self.switches}
        for one, other in self.links:
            found[one].append(other)
            found[other].append(one)
        return {switch_id: tuple(sorted(ids)) for switch_id, ids in found.items()}

    @cached_property
    def _ids_by_name(self) -> Mapping[str, int]:
        return {switch.name: switch.id for switch in self.switches}

    def find(self, reference: int | str) -> int:
        """The ID of a switch. A number is an ID; text is a name, or failing that an ID."""
        if isinstance(reference, str):
            if reference in self._ids_by_name:
                return self._ids_by_name[reference]
            if not (reference.isdecimal() and len(reference) <= 10):
                hint = suggestion(reference, self._ids_by_name)
                raise InputError(f"{self.name} has no switch named {reference!r}{hint}")
        if int(reference) not in self.names:
            raise InputError(f"{self.name} has no switch with ID {reference}")
        return int(reference)


def _stored_switch(id: int, name: str, position: Any = None, **_newer_fields: object) -> Switch:
    if position is None:
        return Switch(int(id), str(name))
    longitude, latitude = position
    return Switch(int(id), str(name), (float(longitude), float(latitude)))
