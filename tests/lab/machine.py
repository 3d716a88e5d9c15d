"""Each live test stands its own machine: private namespaces, /tmp and Open vSwitch."""

import importlib
import os
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import contextmanager
from pathlib import Path

import pytest

from polytrace.support.processes import find_tool, polytrace_command, run_tool
from polytrace.switch_agents.ebpf.compiler import compiled
from polytrace.switch_agents.lab.source import LAB_SOURCE
from polytrace.testbed.network import prepare_mininet
from polytrace.testbed.openvswitch import start_openvswitch
from polytrace.testbed.sandbox import run_sandboxed

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "lab"
TOOLS = Path(sys.prefix, "lab-tools")
OWN_MN = Path(sys.prefix, "bin", "mn")
SYSTEM_MN = Path("/usr/bin/mn")
RYU_PYTHON = TOOLS / "ryu" / "bin" / "python"


def need(tool):
    """Skips unless .ci/lab-tools got `tool`."""
    if not (TOOLS / f"{tool}.stamp").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"run .ci/lab-tools for {tool}")


def on_machine(work, folder):
    """Returns what `work` returns. A failed assertion inside it fails the test."""

    def prepared():
        # Mininet raises limits of the whole kernel, and `mn` writes and deletes in the home folder.
        for shared in ("/proc/sys/fs", "/proc/sys/kernel"):
            run_tool("mount", "--no-mtab", "--bind", "-o", "ro", shared, shared)
        os.environ["HOME"] = str(folder)
        os.chdir(folder)
        prepare_mininet()
        start_openvswitch()
        try:
            return work()
        except BaseException:
            traceback.print_exc()  # It does not survive the way out of the sandbox.
            raise

    # Each sandbox is a fork, and would import and compile these anew.
    importlib.import_module("polytrace.testbed.mn.tracing")
    compiled(LAB_SOURCE)
    return run_sandboxed(prepared, interactive=True)


def use_tools(*folders):
    os.environ["PATH"] += "".join(f":{TOOLS / 'root' / folder}" for folder in folders)
    os.environ["LD_LIBRARY_PATH"] = ":".join(map(str, TOOLS.glob("root/usr/lib/*-linux-gnu")))


def hide_controllers():
    """So that `mn` finds no default controller, whatever this machine has installed."""
    for name in ("controller", "ovs-controller", "test-controller", "ovs-testcontroller"):
        if tool := find_tool(name):
            run_tool("mount", "--no-mtab", "--bind", "/dev/null", tool)


def run(*command, typed="", status=0, **options):
    """What a command printed, on either stream."""
    done = subprocess.run(
        list(map(str, command)),
        input=typed,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=200,
        **options,
    )
    assert "Traceback" not in done.stdout and "Caught exception" not in done.stdout, done.stdout
    assert done.returncode == status, done.stdout
    return done.stdout


def mn_command(*arguments, mn=OWN_MN):
    plugin = run(*polytrace_command("plugin")).strip()
    return [str(mn), "--custom", plugin, *arguments]


def machine_state():
    living = [path for path in Path("/proc").glob("[0-9]*") if (path / "exe").exists()]
    return {
        "processes": sorted(path.name for path in living),
        "interfaces": sorted(os.listdir("/sys/class/net")),
        "bridges": run_tool("ovs-vsctl", "list-br"),
    }


@contextmanager
def paused(daemon):
    """Stops one of the test machine's own Open vSwitch daemons for a while."""
    pid = int(Path(f"/run/openvswitch/{daemon}.pid").read_text())
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


@contextmanager
def stalled(tracing):
    """Blocks the tracer's thread, as a stopped process or a starved machine would."""
    has_begun, may_go_on = threading.Event(), threading.Event()

    async def block():
        has_begun.set()
        may_go_on.wait()

    tracing._tracer._loop.submit(block)
    has_begun.wait()
    try:
        yield
    finally:
        may_go_on.set()
