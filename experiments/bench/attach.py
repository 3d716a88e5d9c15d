"""The wall time of `polytrace attach --trace` on a healthy lab, as a whole process. Needs root.

The lab is a Mininet line of four Open vSwitches, with one host on each or 32. The question goes
from the first host to the last, and every answer must name the four switches. The small lab's
baseline is release 5fca321, which is taken from git and takes turns with today's code. The large
lab's baseline is the small lab.

The first round in each lab is not counted, since it fills the caches of Python's bytecode and of
the compiled eBPF programs. Each figure is the median of the other rounds.
"""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import LinearTopo

from polytrace.experiments.bench.comparison import Comparison
from polytrace.experiments.bench.release import unpack_release
from polytrace.support.errors import RunError
from polytrace.support.processes import polytrace_command
from polytrace.testbed.machine import this_machine
from polytrace.testbed.network import prepare_mininet
from polytrace.testbed.openvswitch import start_openvswitch
from polytrace.testbed.prerequisites import require_live
from polytrace.testbed.sandbox import run_sandboxed

RELEASE = "5fca321"
_SWITCHES = 4
_SPEED_UP, _MOST_GROWTH = 3, 2


def measure(quick: bool) -> list[Comparison]:
    require_live("ebpf")
    rounds, hosts = (1, 8) if quick else (7, 128)
    with tempfile.TemporaryDirectory(prefix="polytrace-bench-") as name:
        folder = Path(name)
        unpack_release(RELEASE, folder / RELEASE)
        ask = functools.partial(_median_seconds, folder, rounds)
        small, released = run_sandboxed(lambda: ask(_SWITCHES, with_release=True))
        (large,) = run_sandboxed(lambda: ask(hosts, with_release=False))
    return [
        Comparison(
            *(f"attach --trace, {_SWITCHES} hosts", f"release {RELEASE}", small, released, "s"),
            result=f"{released / small:.1f} times faster",
            target=f"{_SPEED_UP} times faster",
            met=released / small >= _SPEED_UP,
        ),
        Comparison(
            *(f"attach --trace, {hosts} hosts", f"{_SWITCHES} hosts", large, small, "s"),
            result=f"{large / small:.1f} times as long",
            target=f"at most {_MOST_GROWTH} times as long",
            met=large / small <= _MOST_GROWTH,
        ),
    ]


def _median_seconds(folder: Path, rounds: int, hosts: int, with_release: bool) -> list[float]:
    """The time of today's code in a lab of so many hosts, and then that of the release."""
    prepare_mininet()
    datapath = this_machine().choose_datapath()
    start_openvswitch()
    switch = functools.partial(OVSSwitch, datapath=datapath, failMode="standalone")
    net = Mininet(LinearTopo(_SWITCHES, hosts // _SWITCHES), switch=switch, controller=None)
    net.start()
    words = "attach", "--trace", net.hosts[0].name, net.hosts[-1].name
    commands = [polytrace_command(*words)]
    commands += [[sys.executable, "-m", "polytrace", *words]] * with_release
    # An installed polytrace has its bytecode, whatever this process was told about writing any.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
    times = [[_seconds(each, folder / RELEASE) for each in commands] for _ in range(1 + rounds)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def _seconds(command: list[str], release: Path) -> float:
    """Only `python -m` imports from the working directory, and so runs the release."""
    began = time.perf_counter()
    done = subprocess.run(command, cwd=release, capture_output=True, text=True)
    seconds = time.perf_counter() - began
    if "path     s1 > s2 > s3 > s4" not in done.stdout:
        raise RunError(f"attach gave no path in a healthy lab: {done.stdout}{done.stderr}".strip())
    return seconds
