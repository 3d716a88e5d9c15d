"""What this machine can do, in the one record that `doctor` and every live command share.

A new enough version proves little, since kernels and containers withhold features. So each fact
comes from trying the thing itself, in a network namespace made for the trial. A trial runs when its
fact is first needed, and only once in a process.
"""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Literal

from polytrace.support.errors import PolytraceError, PrerequisiteError
from polytrace.support.namespaces import entered_network, new_network
from polytrace.support.notices import say
from polytrace.support.processes import run_tool
from polytrace.switch_agents.agents import AUTO, missing_for, require_basics
from polytrace.switch_agents.ebpf.loader import USE_TRIED_SYSTEM, EbpfUnavailableError, Obstacle
from polytrace.testbed.shaping import Shaping, shape

Datapath = Literal["kernel", "user"]


class Machine:
    """Its trials need Linux and root. An obstacle is None where the thing works."""

    @functools.cached_property
    def ebpf_obstacle(self) -> Obstacle | None:
        """Why the programs of `attach`, which need the most of the kernel, cannot run."""
        from polytrace.switch_agents.lab.trial import try_programs

        with _scratch_network():
            try:
                try_programs()
            except EbpfUnavailableError as error:
                return error.obstacle
            except (PolytraceError, OSError) as error:
                return Obstacle(str(error), USE_TRIED_SYSTEM)
        return None

    @functools.cached_property
    def python_agent_obstacle(self) -> Obstacle | None:
        missing = "; ".join(missing_for("python"))
        return Obstacle(missing, "sudo modprobe -a tun cls_u32 act_mirred") if missing else None

    @functools.cached_property
    def has_kernel_datapath(self) -> bool:
        with contextlib.suppress(PolytraceError):
            run_tool("modprobe", "--quiet", "openvswitch")
        with _scratch_network(), contextlib.suppress(PolytraceError):
            run_tool("ovs-dpctl", "add-dp", "probe")
            run_tool("ovs-dpctl", "del-dp", "probe")
            return True
        return False

    @functools.cached_property
    def has_user_datapath(self) -> bool:
        return os.path.exists("/dev/net/tun")

    @functools.cached_property
    def has_netem(self) -> bool:
        with _scratch_network(), contextlib.suppress(PolytraceError):
            shape("lo", Shaping(delay_ms=1))
            return True
        return False

    def choose_datapath(self, wanted: str = "auto") -> Datapath:
        if wanted != "user" and self.has_kernel_datapath:
            return "kernel"
        if wanted == "kernel":
            raise PrerequisiteError("this kernel has no openvswitch module; use the user datapath")
        return "user"

    def choose_agent(self, wanted: str) -> str:
        """The kind of agent to run. For "auto" that is eBPF, or else Python, which is announced."""
        return self._best_agent if wanted == AUTO else wanted

    @functools.cached_property
    def _best_agent(self) -> str:
        require_basics("python")
        if (ebpf := self.ebpf_obstacle) is None:
            return "ebpf"
        if python := self.python_agent_obstacle:
            raise PrerequisiteError(
                f"no agent can run here.\n  eBPF: {ebpf.found}. Mend: {ebpf.mend}"
                f"\n  Python: {python.found}. Mend: {python.mend}"
            )
        say(
            f"using the Python agent, which is slower and cannot show routers, since {ebpf.found}. "
            f"To mend that: {ebpf.mend}"
        )
        return "python"


_RECORD = Machine()


def this_machine() -> Machine:
    return _RECORD


@contextlib.contextmanager
def _scratch_network() -> Iterator[None]:
    with contextlib.ExitStack() as entered:
        try:
            entered.enter_context(entered_network(entered.enter_context(new_network())))
        except PermissionError:
            raise PrerequisiteError(
                "cannot make a network namespace; use sudo, and in a container --privileged"
            ) from None
        yield
