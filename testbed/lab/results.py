"""A lab's run.json: what `decode` and `report` need beside its capture and events."""

import json
import time
from collections.abc import Mapping
from pathlib import Path

from polytrace import __version__
from polytrace.collector.lab_map import LabMap
from polytrace.collector.output.review import PathReview
from polytrace.collector.settings import BY_ADDRESSES
from polytrace.support.errors import PolytraceError
from polytrace.support.notices import say
from polytrace.support.outputs import write_whole
from polytrace.support.results_folder import RUN_FILE, RUN_FORMAT
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.options import TraceOptions
from polytrace.topologies.model import Switch, Topology
from polytrace.viewer import write_report


class LabResults:
    """Keeps a results folder's run.json up to date, and writes the report at the end.

    The map in run.json holds all that the lab has had at any time, so that it fits every event.
    """

    def __init__(self, options: TraceOptions, fabric: Fabric, review: PathReview) -> None:
        assert options.out is not None
        self._path = Path(options.out, RUN_FILE)
        self._fabric = fabric
        self._flows = options.flows
        self._kept = PathReview(LabMap())
        self._kept.relays = review.relays
        self._started = time.time()
        self.follow()

    def follow(self, **ending: object) -> None:
        """Writes run.json anew, with the lab as it is now added to its map."""
        self._kept.map.absorb(self._fabric.map)
        record: dict[str, object] = {
            "format": RUN_FORMAT,
            "polytrace": __version__,
            "simulated": False,
            "finished": False,
            "started": self._started,
            "ended": time.time(),
            "topology": self._topology().to_json(),
            "lab": self._kept.to_json(),
        }
        arguments = [f"--flows={self._flows}"] if self._flows != BY_ADDRESSES else []
        if width := self._fabric.width:
            arguments.append(f"--width={width}")
            # Under the paper's mark, programs expect `decode` to print IDs and not these names.
            record["ids"] = self._kept.map.ids
        record |= {"collector_arguments": arguments} if arguments else {}
        write_whole(self._path, json.dumps(record | ending) + "\n")

    def _topology(self) -> Topology:
        hops = (Switch(hop, title) for hop, title in self._fabric.titles.items())
        neighbours = self._kept.map.neighbours()
        return Topology.of("", hops, ((one, to) for one in neighbours for to in neighbours[one]))

    def finish(self, status: Mapping[str, object] | None) -> None:
        """Adds the collector's last counts, and writes the report."""
        counts = {
            name: count for name, count in (status or {}).items() if name not in ("flows", "trees")
        }
        self.follow(finished=True, collector=counts)
        try:
            write_report(self._path.parent)
        except (PolytraceError, OSError) as error:
            say(f"the capture and the events are kept, but there is no report: {error}")
