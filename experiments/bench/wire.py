"""A veth pair between two new namespaces, on which nothing moves but what the caller sends."""

import ctypes
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from polytrace.collector.batches import Column
from polytrace.support.errors import PrerequisiteError, RunError
from polytrace.support.frames import SINK_MAC
from polytrace.support.namespaces import entered_network, new_network
from polytrace.support.processes import run_tool

SINK_INTERFACE = "sink"

# struct mmsghdr, of which a bound socket needs only the list of buffers.
_MESSAGE_HEADER = np.dtype(
    {
        "names": [
            "name",
            "name_length",
            "buffers",
            "buffer_count",
            "control",
            "control_length",
            "flags",
        ],
        "formats": ["P", "I", "P", "P", "P", "P", "i"],
    },
    align=True,
)
_MESSAGE = np.dtype([("header", _MESSAGE_HEADER), ("sent", "I")], align=True)


class Wire(NamedTuple):
    """Frames sent on `sender` arrive at SINK_INTERFACE, in the namespace at `sink_namespace`."""

    sender: socket.socket
    sink_namespace: str


@contextmanager
def wire() -> Iterator[Wire]:
    with new_network() as near, new_network() as far:
        with entered_network(near):
            peer = ("peer", "name", SINK_INTERFACE, "address", SINK_MAC.hex(":"), "netns", far)
            run_tool("ip", "link", "add", "sender", "type", "veth", *peer)
        # The sender comes up last: a link that waits for its peer drops frames for a moment.
        for namespace, interface in ((far, SINK_INTERFACE), (near, "sender")):
            with entered_network(namespace):
                # Without a link-local address, IPv6 sends nothing.
                run_tool("ip", "link", "set", interface, "addrgenmode", "none")
                run_tool("ip", "link", "set", interface, "up")
        with entered_network(far), suppress(PrerequisiteError, RunError):
            # Else the sender's thread pays for routing each frame, after capture has seen it.
            hook = f"type filter hook ingress device {SINK_INTERFACE} priority 0; policy drop;"
            run_tool("nft", f"table netdev sink {{ chain frames {{ {hook} }}; }}")
        with entered_network(near):
            sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            sender.bind(("sender", 0))
        with sender:
            yield Wire(sender, far)


def flood(sender: socket.socket, frames: Column, repeats: int) -> None:
    """Sends the rows of a matrix again and again, many to a system call."""
    frames = np.ascontiguousarray(frames)
    count, size = frames.shape
    buffers = np.full((count, 2), size, np.uintp)
    buffers[:, 0] = frames.ctypes.data + size * np.arange(count)
    messages = np.zeros(count, _MESSAGE)
    messages["header"]["buffers"] = buffers.ctypes.data + buffers.strides[0] * np.arange(count)
    messages["header"]["buffer_count"] = 1
    sendmmsg = ctypes.CDLL(None, use_errno=True).sendmmsg
    for _ in range(repeats):
        rest = messages
        while len(rest):
            sent = sendmmsg(sender.fileno(), ctypes.c_void_p(rest.ctypes.data), len(rest), 0)
            if sent < 0:
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
            rest = rest[sent:]
