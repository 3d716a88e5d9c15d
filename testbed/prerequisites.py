"""Words what this machine has and lacks for live runs, with the command that mends each lack."""

import importlib.util
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass

from polytrace.support.errors import PolytraceError, PrerequisiteError
from polytrace.support.processes import find_tool, run_tool

_PACKAGE_OF_TOOL = {
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
}
BMV2 = "simple_switch_grpc"
_MEND_P4 = "install p4lang's p4c and BMv2, and keep them on root's PATH; docs/p4.md says how"


@dataclass(frozen=True)
class Check:
    """`mend` is empty if the check passed. Live runs work without what is `optional`."""

    subject: str
    found: str
    mend: str = ""
    optional: bool = False


def basic_checks(agent: str = "auto") -> Iterator[Check]:
    """Looks for the system, the packages and root. These checks are quick and change nothing."""
    if not sys.platform.startswith("linux"):
        yield Check("Linux", f"this is {sys.platform}", "use a Linux VM: see vagrant/")
        return
    yield Check("Linux", os.uname().release)
    if os.geteuid() == 0:
        yield Check("root", "yes")
    else:
        yield Check("root", "not running as root", f"sudo {sys.argv[0]} ...")
    for package in dict.fromkeys(_PACKAGE_OF_TOOL.values()):
        if agent == "p4" and package == "openvswitch-switch":
            continue
        tools = [tool for tool, owner in _PACKAGE_OF_TOOL.items() if owner == package]
        if absent := [tool for tool in tools if not find_tool(tool)]:
            yield Check(
                package, f"{', '.join(absent)} not found", f"sudo apt-get install {package}"
            )
        else:
            yield Check(package, ", ".join(tools))
    for module, project in (("mininet", "mininet"), ("os_ken", "os-ken")):
        if importlib.util.find_spec(module):
            yield Check(f"Python {project}", "installed")
        else:
            mend = f"{sys.executable} -m pip install {project}"
            yield Check(f"Python {project}", "not installed", mend)
    if agent == "ebpf":
        from polytrace.switch_agents.ebpf.loader import evident_obstacles

        for found, mend in evident_obstacles():
            yield Check("eBPF", found, f"{mend} (or use --agent python)")
    if agent == "p4":
        yield from p4_checks()


def p4_checks() -> Iterator[Check]:
    """What only `--agent p4` needs."""
    from polytrace.switch_agents.p4.compiler import COMPILER

    for subject, tool in (("p4c", COMPILER), ("BMv2", BMV2)):
        try:
            yield Check(subject, " ".join(run_tool(tool, "--version", with_stderr=True).split()))
        except PolytraceError as error:
            found = str(error) if find_tool(tool) else f"{tool} not found"
            yield Check(subject, found, _MEND_P4, optional=True)
    if importlib.util.find_spec("finsy"):
        yield Check("Python finsy", "installed")
    else:
        mend = f"{sys.executable} -m pip install finsy"
        yield Check("Python finsy", "not installed", mend, optional=True)


def trial_checks() -> Iterator[Check]:
    """Tries each part, and then all of them on a tiny lab. Call it once the basic checks pass."""
    from polytrace.switch_agents.ebpf.libbpf import find_library
    from polytrace.switch_agents.ebpf.loader import USE_TRIED_SYSTEM
    from polytrace.testbed.lab.trial import trace_tiny_lab
    from polytrace.testbed.machine import this_machine
    from polytrace.testbed.sandbox import run_sandboxed

    try:
        yield Check("namespaces", run_sandboxed(lambda: "PID, network and mount"))
    except (PolytraceError, OSError) as error:
        yield Check("namespaces", str(error), "use a VM, or run the container --privileged")
        return
    machine = this_machine()
    if machine.has_kernel_datapath:
        yield Check("datapath", "kernel")
    elif machine.has_user_datapath:
        yield Check("datapath", "userspace (this kernel has no openvswitch module)")
    else:
        yield Check("datapath", "no openvswitch module and no /dev/net/tun", "sudo modprobe tun")
        return
    ebpf, python = machine.ebpf_obstacle, machine.python_agent_obstacle
    if library := find_library():
        yield Check("libbpf", library.version)
    yield Check("ebpf agent", *ebpf, optional=not python) if ebpf else Check("ebpf agent", "loads")
    # Network coding needs the Python agent even where eBPF runs.
    yield Check("python agent", *python) if python else Check("python agent", "attaches")
    without_netem = "unavailable without netem; only scenarios with delay_ms need it"
    yield Check("link delay", "netem" if machine.has_netem else without_netem)
    if not (ebpf and python):
        agent = "python" if ebpf else "ebpf"
        try:
            traced = run_sandboxed(lambda: trace_tiny_lab(agent))
            yield Check("tracing", f"{traced} in a trial lab, with the {agent} agent")
        except (PolytraceError, OSError) as error:
            yield Check("tracing", str(error), USE_TRIED_SYSTEM)


def require_live(agent: str, instead: str = "") -> None:
    """Raises unless live runs can start. `instead` tells the user what works even so."""
    if failed := [check for check in basic_checks(agent) if check.mend]:
        lines = "".join(
            f"\n  {check.subject}: {check.found}. Mend: {check.mend}" for check in failed
        )
        raise PrerequisiteError(f"cannot run live:{lines}\n{instead}".rstrip())
    from polytrace.testbed.machine import this_machine

    this_machine().choose_agent(agent)
