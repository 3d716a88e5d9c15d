"""The source of a lab's eBPF programs, with C declarations made from Python's layouts.

The kernel and the tracer share records, flags and limits. Each is stated once, in Python, and the
declarations made here are compiled as though they stood at the top of lab.c.
"""

from enum import Enum
from typing import Any

import numpy as np

from polytrace.switch_agents.ebpf.compiler import MARKER_SOURCE, Source
from polytrace.switch_agents.lab import observations, ring, rules

_STRUCTS = {
    "identity": observations.IDENTITY,
    "observation": observations.OBSERVATION,
    "port": rules.PORT,
    "lease": rules.LEASE,
}
_CONSTANTS = {
    "SNAP_LENGTH": observations.SNAP_LENGTH,
    "CONTENT_BYTES": observations.CONTENT_BYTES,
    "MAX_ROUNDS": observations.MAX_ROUNDS,
    "MOST_FOLLOWED_PACKETS": observations.MOST_FOLLOWED_PACKETS,
    "RING_BYTES": ring.RING_BYTES,
    "RESERVED_BYTES": ring.RESERVED_BYTES,
    "MAX_LAB_PORTS": rules.MAX_PORTS,
    "ANY_NODE": rules.ANY_NODE,
    "UNLIMITED": rules.UNLIMITED,
}


def _c_enum(members: type[Enum]) -> str:
    return f"enum {{ {', '.join(f'{each.name} = {each.value}' for each in members)} }};\n"


def _c_field(name: str, layout: np.dtype[Any]) -> str:
    if layout.names:
        return f"struct {next(key for key in _STRUCTS if _STRUCTS[key] == layout)} {name};"
    return f"__u{8 * layout.base.itemsize} {name}{''.join(f'[{size}]' for size in layout.shape)};"


def _c_struct(name: str, layout: np.dtype[Any]) -> str:
    fields = " ".join(_c_field(field, layout[field]) for field in layout.names or ())
    check = f'_Static_assert(sizeof(struct {name}) == {layout.itemsize}, "{name}");'
    return f"struct {name} {{ {fields} }};\n{check}\n"


_DECLARATIONS = [
    "#include <linux/types.h>\n",
    *(f"#define {name} {value:#x}\n" for name, value in _CONSTANTS.items()),
    *map(_c_enum, (observations.Seen, rules.Role)),
    *(_c_struct(name, layout) for name, layout in _STRUCTS.items()),
]
LAB_SOURCE = Source(MARKER_SOURCE.path.with_name("lab.c"), "".join(_DECLARATIONS))
