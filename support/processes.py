"""Runs system tools and polytrace's own child processes, never through a shell."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from polytrace.support.errors import PrerequisiteError, RunError

T = TypeVar("T")

# Debian leaves these off an ordinary user's PATH, and `su` without `-` keeps that PATH.
_SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin", "/usr/bin", "/bin")


def system_path() -> str:
    return os.pathsep.join([*os.get_exec_path(), *_SYSTEM_FOLDERS])


def find_tool(name: str) -> str | None:
    return shutil.which(name, path=system_path())


def run_tool(
    name: str,
    *arguments: str,
    stdin: str | None = None,
    timeout: float = 120,
    with_stderr: bool = False,
) -> str:
    """Standard output of a tool, run in the C locale. Failure raises with the tool's own words."""
    tool = find_tool(name)
    if tool is None:
        raise PrerequisiteError(f"{name} is not installed; `polytrace doctor` names the package")
    try:
        done = subprocess.run(
            [tool, *arguments],
            input=stdin or "",
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=timeout,
            env={**os.environ, "LC_ALL": "C"},
        )
    except subprocess.TimeoutExpired:
        raise RunError(f"{name} did not finish within {timeout:g} s") from None
    if done.returncode != 0:
        raise RunError(f"{' '.join([name, *arguments])[:200]} failed: {done.stderr.strip()}")
    return done.stdout + done.stderr if with_stderr else done.stdout


def python_command(module: str, *arguments: str) -> list[str]:
    """Like `python -m`, but files in the working directory cannot shadow any module."""
    launcher = (
        "import sys; sys.path[:] = filter(None, sys.path); import runpy; "
        f"runpy.run_module({module!r}, run_name='__main__')"
    )
    return [sys.executable, "-c", launcher, *arguments]


def polytrace_command(*arguments: str) -> list[str]:
    return python_command("polytrace", *arguments)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = 30) -> T:
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise RunError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return result


@contextmanager
def held_back_stop_signals() -> Iterator[Callable[[float], bool]]:
    """Holds back the signals that ask to stop, so that none cuts attaching or tidying short.

    It gives a function that sleeps for so many seconds, and then says whether such a signal came.
    """
    numbers = {signal.SIGINT, signal.SIGTERM}
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
        numbers.add(signal.SIGHUP)
    received: list[int] = []
    # Tools inherit the block. A library's threads that began earlier lack it, hence the handlers.
    handlers = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)

    def is_told_to_stop(seconds: float) -> bool:
        # signal.sigtimedwait can return a signal that never came, when SIGCONT interrupts it.
        time.sleep(seconds)
        return bool(received or numbers & signal.sigpending())

    try:
        yield is_told_to_stop
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        for number, handler in handlers.items():
            signal.signal(number, handler)
