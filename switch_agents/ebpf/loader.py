"""Loads eBPF programs into the kernel, or says in plain words why this machine cannot.

The programs' larger functions are global, so that the kernel verifies each of them only once. That
needs Linux 5.12, and before 6.8 a kernel built with BTF. Static functions would need neither, but
old verifiers take too long over them.
"""

import errno
import os
import re
from typing import NamedTuple

from polytrace.support.errors import PrerequisiteError
from polytrace.support.processes import find_tool
from polytrace.switch_agents.ebpf.compiler import Source, compiled, find_helpers_header
from polytrace.switch_agents.ebpf.libbpf import (
    OLDEST_VERSION,
    LoadedObject,
    LoadError,
    find_library,
)

OLDEST_LINUX = (5, 12)
LOG_VARIABLE = "POLYTRACE_VERIFIER_LOG"
USE_TRIED_SYSTEM = "use a system that docs/install.md lists as tried"
_FIRST_LINUX_WITHOUT_NEED_OF_BTF = (6, 8)
_KERNEL_BTF = "/sys/kernel/btf/vmlinux"
_NEWER_SYSTEM = "Debian 12 and Ubuntu 22.04 have one"
_spares: dict[Source, LoadedObject] = {}


class Obstacle(NamedTuple):
    """Why something cannot run on this machine, and what the user can do about it."""

    found: str
    mend: str


class EbpfUnavailableError(PrerequisiteError):
    def __init__(self, found: str, mend: str) -> None:
        super().__init__(found, mend)
        self.obstacle = Obstacle(found, mend)

    def __str__(self) -> str:
        return ": ".join(self.obstacle)


def evident_obstacles() -> list[Obstacle]:
    """What rules eBPF out before any program is compiled or loaded.

    A system that is too old is the only obstacle named, since no package would help there.
    """
    if _linux_version() < OLDEST_LINUX:
        mend = f"eBPF needs Linux {'.'.join(map(str, OLDEST_LINUX))} or later; {_NEWER_SYSTEM}"
        return [Obstacle(f"Linux {os.uname().release} is too old", mend)]
    library = find_library()
    if library is not None and not library.is_usable:
        mend = f"eBPF needs libbpf {OLDEST_VERSION} or later; {_NEWER_SYSTEM}"
        return [Obstacle(f"libbpf {library.version} is too old", mend)]
    missing = []
    if find_tool("clang") is None:
        missing.append(Obstacle("clang is not installed", "sudo apt-get install clang"))
    if library is None or find_helpers_header() is None:
        missing.append(Obstacle("libbpf is not installed", "sudo apt-get install libbpf-dev"))
    return missing


def load(source: Source) -> LoadedObject:
    """The programs and maps of `source`, in the kernel and for the caller alone."""
    if spare := _spares.pop(source, None):
        return spare
    if obstacles := evident_obstacles():
        raise EbpfUnavailableError(*obstacles[0])
    try:
        elf = compiled(source)
    except PrerequisiteError as error:
        lacks_header = "file not found" in str(error)
        mend = "sudo apt-get install linux-libc-dev" if lacks_header else USE_TRIED_SYSTEM
        raise EbpfUnavailableError(str(error), mend) from None
    try:
        return LoadedObject(elf)
    except LoadError as refusal:
        raise _explained(refusal) from None


def keep_for_next_load(source: Source, unused: LoadedObject) -> None:
    """Saves an object that was loaded as a trial, so that the kernel need not verify it again."""
    _spares[source] = unused


def _drop_spares() -> None:
    while _spares:
        _spares.popitem()[1].close()


# Two processes that took the same spare would write to the same maps.
os.register_at_fork(after_in_child=_drop_spares)


def _linux_version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))


def _explained(refusal: LoadError) -> EbpfUnavailableError:
    if path := os.environ.get(LOG_VARIABLE):
        with open(path, "w", encoding="utf-8") as log:
            log.writelines(f"{line}\n" for line in refusal.log)
    if refusal.errno == errno.ENOSYS:
        return EbpfUnavailableError("this kernel was built without eBPF", "use a stock kernel")
    if refusal.errno == errno.EPERM:
        mend = "use sudo, and in a container --privileged"
        return EbpfUnavailableError("this process may not load eBPF programs", mend)
    if _linux_version() < _FIRST_LINUX_WITHOUT_NEED_OF_BTF and not os.path.exists(_KERNEL_BTF):
        mend = "use Debian's or Ubuntu's own kernel, or any from Linux 6.8 on"
        return EbpfUnavailableError(f"Linux {os.uname().release} was built without BTF", mend)
    return EbpfUnavailableError(
        f"Linux {os.uname().release} refuses the eBPF programs ({refusal})",
        f"{USE_TRIED_SYSTEM}; {LOG_VARIABLE}=FILE keeps the verifier's reasons",
    )
