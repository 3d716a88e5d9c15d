"""Calls libbpf, 0.5 or later, through ctypes.

Each function is looked up by its name and its symbol version together, because libbpf has reused
names: in 0.5, `bpf_prog_load` takes a file name, and from 0.6 on it takes instructions.
"""

import ctypes
import functools
import os
import re
import struct
from ctypes import c_char_p, c_int, c_long, c_size_t, c_uint32, c_uint64, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

OLDEST_VERSION = "0.5"
LIBRARY_VARIABLE = "POLYTRACE_LIBBPF"
_ATTACH_XDP, TCX_INGRESS, TCX_EGRESS = 37, 46, 47
_SCHED_CLS, _CLASSID_AT, _TAIL_CALL = 3, 72, 12
_XDP_GENERIC = 1 << 1
_WARNING = 0
_GROWTH_BYTES = 256
_PRINTER = ctypes.CFUNCTYPE(c_int, c_int, c_char_p, c_void_p)
# Each function has its symbol version, the type of its result, and those of its arguments.
FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "libbpf_set_print": ("0.0.1", c_void_p, _PRINTER),
    "libbpf_get_error": ("0.0.1", c_long, c_void_p),
    "libbpf_num_possible_cpus": ("0.0.4", c_int),
    "bpf_object__open_mem": ("0.0.6", c_void_p, c_char_p, c_size_t, c_void_p),
    "bpf_object__load": ("0.0.1", c_int, c_void_p),
    "bpf_object__close": ("0.0.1", None, c_void_p),
    "bpf_object__find_program_by_name": ("0.0.7", c_void_p, c_void_p, c_char_p),
    "bpf_object__find_map_fd_by_name": ("0.0.2", c_int, c_void_p, c_char_p),
    "bpf_program__fd": ("0.0.1", c_int, c_void_p),
    "bpf_map_update_elem": ("0.0.1", c_int, c_int, c_char_p, c_char_p, c_uint64),
    "bpf_map_delete_elem": ("0.0.1", c_int, c_int, c_char_p),
    "bpf_map_lookup_elem": ("0.0.1", c_int, c_int, c_char_p, c_void_p),
    "bpf_link_create": ("0.0.8", c_int, c_int, c_int, c_int, c_char_p),
    "bpf_link_detach": ("0.1.0", c_int, c_int),
    "bpf_prog_test_run_opts": ("0.2.0", c_int, c_int, c_void_p),
    # Nothing calls this one. It rules out libbpf 0.2 to 0.4, which have all the others.
    "libbpf_set_strict_mode": ("0.5.0", c_int, c_int),
    "bpf_prog_load": ("0.6.0", c_int, c_int, c_char_p, c_char_p, c_char_p, c_size_t, c_void_p),
    "bpf_load_program": (
        *("0.0.1", c_int),
        *(c_int, c_char_p, c_size_t, c_char_p, c_uint32, c_void_p, c_size_t),
    ),
}
# A library needs only one of these: the first came with 0.6, and the second went with 1.0.
_INSTRUCTION_LOADERS = {"bpf_prog_load", "bpf_load_program"}
_warnings: list[str] = []


class _TestRunOptions(ctypes.Structure):
    _fields_ = (
        ("size", c_size_t),
        ("data_in", c_char_p),
        ("data_out", c_void_p),
        ("data_size_in", c_uint32),
        ("data_size_out", c_uint32),
        ("context_in", c_char_p),
        ("context_out", c_void_p),
        ("context_size_in", c_uint32),
        ("context_size_out", c_uint32),
        ("verdict", c_int),
        ("repeat", c_int),
        ("duration", c_uint32),
    )


class Outcome(NamedTuple):
    verdict: int
    frame: bytes
    mean_nanoseconds: int


def _keep_warning(level: int, template: bytes, arguments: int) -> int:
    if level == _WARNING:
        text = ctypes.create_string_buffer(1 << 20)
        ctypes.CDLL(None).vsnprintf(text, c_size_t(len(text)), template, c_void_p(arguments))
        _warnings.extend(text.value.decode(errors="replace").splitlines())
    return 0


_printer = _PRINTER(_keep_warning)  # libbpf keeps only its address.


class Library:
    """A libbpf that has been opened. `functions` holds those of FUNCTIONS that it has."""

    def __init__(self, name: str) -> None:
        handle = ctypes.CDLL(name)._handle
        find_symbol = ctypes.CDLL("libdl.so.2").dlvsym
        find_symbol.restype, find_symbol.argtypes = c_void_p, [c_void_p, c_char_p, c_char_p]
        self.functions: dict[str, Any] = {}
        for function, (version, *types) in FUNCTIONS.items():
            if address := find_symbol(handle, function.encode(), f"LIBBPF_{version}".encode()):
                self.functions[function] = ctypes.CFUNCTYPE(*types, use_errno=True)(address)
        # libbpf 0.5 has no function that gives its version, but the name of its file has it.
        mapped = Path("/proc/self/maps").read_text(errors="replace")
        found = re.search(re.escape(Path(name).name) + r"[.\d]*$", mapped, re.MULTILINE)
        self.version = (found[0] if found else name).rpartition(".so.")[2]
        absent = FUNCTIONS.keys() - self.functions.keys()
        self.is_usable = absent < _INSTRUCTION_LOADERS
        if self.is_usable:
            self.functions["libbpf_set_print"](_printer)


@functools.cache
def find_library() -> Library | None:
    """The system's libbpf, or the file that POLYTRACE_LIBBPF names. None if there is none."""
    chosen = os.environ.get(LIBRARY_VARIABLE)
    for name in [chosen] if chosen else ["libbpf.so.1", "libbpf.so.0"]:
        try:
            return Library(name)
        except OSError:
            continue
    return None


def _functions() -> dict[str, Any]:
    library = find_library()
    assert library is not None, "loader.py checks for the library before anything calls it"
    return library.functions


def _call(function: str, *arguments: object) -> int:
    result: int = _functions()[function](*arguments)
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
    return result


class LoadError(Exception):
    """libbpf or the kernel refused an object. `log` has the reasons that they gave."""

    def __init__(self, number: int, log: list[str]) -> None:
        super().__init__(os.strerror(number))
        self.errno, self.log = number, log


class LoadedObject:
    """Programs and maps in the kernel. Nothing is pinned: they last while something uses them."""

    def __init__(self, elf: bytes) -> None:
        functions = _functions()
        _warnings.clear()
        self._maps: dict[str, int] = {}
        self._object = functions["bpf_object__open_mem"](elf, len(elf), None)
        if failure := functions["libbpf_get_error"](self._object):
            raise LoadError(-failure, list(_warnings))
        if failure := functions["bpf_object__load"](self._object):
            self.close()
            raise LoadError(-failure, list(_warnings))

    def program(self, name: str) -> int:
        found = _functions()["bpf_object__find_program_by_name"](self._object, name.encode())
        return _call("bpf_program__fd", found)

    def write(self, map_name: str, key: int | bytes, value: bytes) -> None:
        _call("bpf_map_update_elem", self.map(map_name), _key(key), value, 0)

    def delete(self, map_name: str, key: int | bytes) -> None:
        _call("bpf_map_delete_elem", self.map(map_name), _key(key))

    def read_every_cpu(self, map_name: str, key: int, value_bytes: int) -> bytes:
        values = ctypes.create_string_buffer(value_bytes * _call("libbpf_num_possible_cpus"))
        _call("bpf_map_lookup_elem", self.map(map_name), _key(key), values)
        return values.raw

    def close(self) -> None:
        if self._object is not None:
            _functions()["bpf_object__close"](self._object)
            self._object = None
            self._maps.clear()

    def map(self, name: str) -> int:
        if name not in self._maps:
            self._maps[name] = _call("bpf_object__find_map_fd_by_name", self._object, name.encode())
        return self._maps[name]


def _key(key: int | bytes) -> bytes:
    return key if isinstance(key, bytes) else struct.pack("=I", key)


def attach_generic_xdp(program: int, ifindex: int) -> int:
    """A descriptor. The program stays until that is closed, and `ip link` cannot remove it."""
    options = struct.pack("NI4x", struct.calcsize("NI4x"), _XDP_GENERIC)
    return _call("bpf_link_create", program, ifindex, _ATTACH_XDP, options)


def attach_tcx(programs: int, entry: int, classid: int, ifindex: int, hook: int) -> int:
    """Runs `programs[entry]`, which finds `classid` in tc_classid as under a tc filter.

    Gives a descriptor, as for XDP. It needs Linux 6.6, and no qdisc.
    """
    steps = (
        (0xB7, 2, 0, 0, classid),  # r2 = classid
        (0x63, 1, 2, _CLASSID_AT, 0),  # skb->tc_classid = r2
        (0x18, 2, 1, 0, programs),  # r2 = the map, in two instructions
        (0x00, 0, 0, 0, 0),
        (0xB7, 3, 0, 0, entry),  # r3 = entry
        (0x85, 0, 0, 0, _TAIL_CALL),
        (0xB7, 0, 0, 0, -1),  # with the map emptied, let the packet go on
        (0x95, 0, 0, 0, 0),
    )
    code = b"".join(
        struct.pack("<BBhi", op, src << 4 | dst, *rest) for op, dst, src, *rest in steps
    )
    if "bpf_prog_load" in _functions():
        program = _call("bpf_prog_load", _SCHED_CLS, b"polytrace", b"MIT", code, len(steps), None)
    else:
        program = _call("bpf_load_program", _SCHED_CLS, code, len(steps), b"MIT", 0, None, 0)
    try:
        return _call("bpf_link_create", program, ifindex, hook, None)
    finally:
        os.close(program)


def detach_link(link: int) -> None:
    # Closing alone would leave it on while a forked child holds a copy of the descriptor.
    _call("bpf_link_detach", link)
    os.close(link)


def run_on(program: int, frame: bytes, repeat: int = 1, context: bytes | None = None) -> Outcome:
    """BPF_PROG_TEST_RUN. Each repeat sees the frame as the one before left it."""
    output = ctypes.create_string_buffer(len(frame) + _GROWTH_BYTES)
    options = _TestRunOptions(
        size=ctypes.sizeof(_TestRunOptions),
        data_in=frame,
        data_size_in=len(frame),
        data_out=ctypes.addressof(output),
        data_size_out=len(output),
        context_in=context,
        context_size_in=len(context or b""),
        repeat=repeat,
    )
    _call("bpf_prog_test_run_opts", program, ctypes.byref(options))
    return Outcome(options.verdict, output.raw[: options.data_size_out], options.duration)
