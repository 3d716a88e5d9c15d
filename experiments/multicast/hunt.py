"""The sinks' record of a hunt. Which switch is faulty is known here only to be written down."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from polytrace.algebra.coding.suspects import Suspects, Witness
from polytrace.algebra.mark import Path
from polytrace.experiments.scenarios.model import Fault
from polytrace.topologies import Topology


def subgraph(paths: Iterable[Path]) -> dict[str, Any]:
    ordered = sorted(set(paths))
    return {
        "switches": sorted({switch for path in ordered for switch in path}),
        "links": [list(link) for link in sorted({a for path in ordered for a in pairwise(path)})],
        "paths": list(map(list, ordered)),
    }


class Hunt:
    def __init__(self, fault: Fault, topology: Topology) -> None:
        self.suspects = Suspects(topology.names, may_sleep=fault.awake < 1)
        self.slots: list[dict[str, Any]] = []
        self._fault = fault

    def knowledge(self) -> dict[str, Any]:
        """What the sinks tell the controller, for its choice of the next subgraph."""
        suspects = self.suspects
        return {
            "choice": self._fault.choice,
            "suspects": sorted(suspects.switches),
            "passes": list(map(sorted, suspects.passes)),
            "has_failed": suspects.has_failed,
            "may_be_constant": suspects.may_be_constant,
        }

    def close_slot(self, witnesses: Sequence[Witness], start: float, end: float) -> dict[str, Any]:
        testimonies = [witness.testimony() for witness in witnesses]
        self.suspects.testimonies += testimonies
        self.slots.append(
            {
                "slot": len(self.slots) + 1,
                "start": start,
                "end": end,
                **subgraph(path for each in testimonies for path in each.paths),
                "complete": all(each.complete for each in testimonies),
                "failed": any(each.failed for each in testimonies),
                "suspects": sorted(self.suspects.switches),
            }
        )
        return self.slots[-1]

    def record(self) -> dict[str, Any]:
        return {
            "switch": self._fault.switch,
            "suspects": sorted(self.suspects.switches),
            "constant": self.suspects.is_constant,
            "slots": self.slots,
        }
