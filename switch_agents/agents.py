"""Opens agents of either kind, and says why a kind cannot run on this machine."""

import os
import sys

from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import InputError, PolytraceError, PrerequisiteError, suggestion
from polytrace.support.namespaces import entered_network, new_network
from polytrace.switch_agents.interface import COUNTERS, Agents, Port

__all__ = [
    "AGENT_HELP",
    "AUTO",
    "CHOICES",
    "COUNTERS",
    "KINDS",
    "P4",
    "TESTBED_CHOICES",
    "Agents",
    "Port",
    "missing_for",
    "open_agents",
]

KINDS = ("ebpf", "python")
AUTO, P4 = "auto", "p4"
CHOICES = (AUTO, *KINDS)
"""What users may ask for. testbed/machine.py turns "auto" into a kind that runs here."""
TESTBED_CHOICES = (*CHOICES, P4)
"""Where polytrace makes the switches, they can also be BMv2s that mark by themselves."""
AGENT_HELP = "what marks packets (default auto: eBPF, or Python where eBPF cannot run)"


def open_agents(kind: str = "ebpf") -> Agents:
    require_basics(kind)
    if kind == "python":
        from polytrace.switch_agents.python.agents import PythonAgents

        return PythonAgents()
    from polytrace.switch_agents.ebpf.agents import EbpfAgents

    return EbpfAgents()


def require_basics(kind: str) -> None:
    if missing := _missing_basics(kind):
        raise PrerequisiteError("; ".join(missing))


def missing_for(kind: str) -> list[str]:
    """Empty if an agent of this kind does attach, in a network namespace made for the trial."""
    if missing := _missing_basics(kind):
        return missing
    try:
        with new_network() as network, entered_network(network), open_agents(kind) as agents:
            agents.add_switch(MarkerSettings(1), [Port("lo", edge=True)])
    except (PolytraceError, OSError) as error:
        return [str(error)]
    return []


def _missing_basics(kind: str) -> list[str]:
    if kind == P4:
        raise InputError("only `run` and `shell` make P4 switches; for your own, see docs/p4.md")
    if kind not in CHOICES:
        hint = suggestion(kind, CHOICES)
        raise InputError(f"the agent is auto, ebpf or python, not {kind!r}{hint}")
    if not sys.platform.startswith("linux"):
        return ["agents need Linux"]
    missing = [] if os.geteuid() == 0 else ["agents need root: run this with sudo"]
    if kind == "ebpf":
        from polytrace.switch_agents.ebpf.loader import evident_obstacles

        missing += map(": ".join, evident_obstacles())
    return missing
