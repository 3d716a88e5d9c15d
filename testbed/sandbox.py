"""Runs a function in private PID, network and mount namespaces.

The kernel ends every process of a PID namespace when its first one ends, and ours ends with its
parent. So however a run stops, SIGKILL included, its bridges, links and daemons go with it.
"""

import contextlib
import ctypes
import os
import pickle
import resource
import select
import signal
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import NoReturn, TypeVar

from polytrace.algebra.errors import SettingError
from polytrace.support.errors import PolytraceError, PrerequisiteError, RunError
from polytrace.support.namespaces import CLONE_NEWNET, call_libc
from polytrace.support.processes import run_tool, system_path

T = TypeVar("T")

RUNTIME_FOLDER = Path("/run/polytrace")
"""For sockets and logs. It exists only inside a sandbox, in memory."""

_CLONE_NEWNS, _CLONE_NEWUTS, _CLONE_NEWPID = 0x20000, 0x4000000, 0x20000000
_MS_BIND, _MS_REC, _MS_PRIVATE = 0x1000, 0x4000, 0x40000
_PR_SET_PDEATHSIG = 1
_SIGNALLED = 128
_HIDDEN_IN_RUN = {"openvswitch", "netns", "polytrace"}


def run_sandboxed(work: Callable[[], T], interactive: bool = False) -> T:
    """Returns what `work` returns, or raises what it raises.

    Ctrl-C and SIGTERM reach `work` as one KeyboardInterrupt; a second signal kills it. With
    `interactive`, Ctrl-C is left to `work`, and /tmp is private too, because `mn` deletes there.
    """
    sys.stdout.flush()
    sys.stderr.flush()
    reading, writing = os.pipe()
    first_process = _fork_into_pid_namespace()
    if first_process == 0:
        os.close(reading)
        _be_init(work, writing, interactive)
    os.close(writing)
    outcome, status = _await_outcome(first_process, reading, interactive)
    if not outcome:
        cause = f" ({signal.strsignal(status - _SIGNALLED)})" if status > _SIGNALLED else ""
        raise RunError(f"the sandbox was killed before it finished{cause}")
    result: T | BaseException = pickle.loads(outcome)
    if isinstance(result, BaseException):
        raise result
    return result


def _fork_into_pid_namespace() -> int:
    with open("/proc/thread-self/ns/pid", "rb") as home:
        try:
            call_libc("unshare", _CLONE_NEWPID)
        except OSError as error:
            raise PrerequisiteError(
                f"cannot make private namespaces ({error.strerror}); "
                "use sudo, and in a container --privileged"
            ) from None
        child = os.fork()
        if child:
            call_libc("setns", home.fileno(), _CLONE_NEWPID)
    return child


def _await_outcome(first_process: int, reading: int, interactive: bool) -> tuple[bytes, int]:
    """The pickled result, which is empty if the worker was killed, and the exit status."""
    received: list[int] = []

    def pass_on(number: int, _: FrameType | None) -> None:
        if not (interactive and number == signal.SIGINT):
            os.kill(first_process, signal.SIGKILL if received else signal.SIGTERM)
            received.append(number)

    earlier = {number: signal.signal(number, pass_on) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with open(reading, "rb") as pipe:
            outcome = pipe.read()
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        os.kill(first_process, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(first_process, 0)[1])
    if received and not outcome:
        raise KeyboardInterrupt
    return outcome, status


def _be_init(work: Callable[[], object], writing: int, interactive: bool) -> NoReturn:
    """Process 1: reaps orphans, passes SIGTERM on, and ends when the worker does."""
    try:
        call_libc("prctl", _PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        # The parent may have died before that call; then its end of the pipe is closed.
        poller = select.poll()
        poller.register(writing, select.POLLERR)
        if poller.poll(0):
            os._exit(1)
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGCHLD, signal.SIGTERM, signal.SIGINT})
        worker = os.fork()
        if worker == 0:
            _be_worker(work, writing, interactive)
        while True:
            if signal.sigwait({signal.SIGCHLD, signal.SIGTERM}) == signal.SIGTERM:
                os.kill(worker, signal.SIGTERM)
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == worker:
                    # The pipe closes only now, so the parent finds this status when it looks.
                    os._exit(_SIGNALLED + os.WTERMSIG(ended[1]))
    finally:
        os._exit(1)


def _be_worker(work: Callable[[], object], writing: int, interactive: bool) -> NoReturn:
    result: object
    try:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # The parent turns Ctrl-C into SIGTERM, so the terminal's own SIGINT would be a second one.
        signal.signal(signal.SIGINT, signal.default_int_handler if interactive else lambda *_: None)
        signal.pthread_sigmask(signal.SIG_SETMASK, set())
        _isolate(private_tmp=interactive)
        result = work()
    except (PolytraceError, SettingError, OSError, KeyboardInterrupt, SystemExit) as error:
        result = error
    except BaseException:
        result = RuntimeError(f"inside the sandbox:\n{traceback.format_exc()}")
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    with open(writing, "wb") as pipe:
        pickle.dump(result, pipe)
    os._exit(0)


def _isolate(private_tmp: bool) -> None:
    call_libc("unshare", CLONE_NEWNET | _CLONE_NEWNS | _CLONE_NEWUTS)
    _mount("none", "/", None, _MS_REC | _MS_PRIVATE)
    _mount("proc", "/proc", "proc")
    # Mounted again, sysfs shows this namespace's interfaces, which Open vSwitch looks up there.
    _mount("sysfs", "/sys", "sysfs")
    # With the system's sockets hidden, no ovs-vsctl in here can reach the system's bridges.
    _cover(Path("/run"), "0755", hidden=_HIDDEN_IN_RUN)
    RUNTIME_FOLDER.mkdir(mode=0o700)
    if private_tmp:
        _cover(Path("/tmp"), "1777", hidden=set())
    for name in [name for name in os.environ if name.startswith("OVS_")]:
        del os.environ[name]
    os.environ["PATH"] = system_path()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
    run_tool("ip", "link", "set", "lo", "up")


def _cover(folder: Path, mode: str, hidden: set[str]) -> None:
    """Lays an empty tmpfs over `folder`. Its subfolders, where users may work, stay reachable."""
    underneath = os.open(folder, os.O_RDONLY)
    with os.scandir(folder) as entries:
        kept = [entry.name for entry in entries if entry.is_dir(follow_symlinks=False)]
    _mount("tmpfs", str(folder), "tmpfs", options=f"mode={mode}")
    for name in set(kept) - hidden:
        (folder / name).mkdir()
        # Another program may have removed it since the listing.
        with contextlib.suppress(FileNotFoundError):
            source = f"/proc/self/fd/{underneath}/{name}"
            _mount(source, str(folder / name), None, _MS_BIND | _MS_REC)
    os.close(underneath)


def _mount(source: str, target: str, kind: str | None, flags: int = 0, options: str = "") -> None:
    call_libc(
        "mount",
        os.fsencode(source),
        os.fsencode(target),
        kind.encode() if kind else None,
        ctypes.c_ulong(flags),
        options.encode(),
    )
