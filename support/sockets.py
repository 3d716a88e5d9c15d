"""Socket options that the socket module does not name."""

import ctypes
import socket
import struct
from collections.abc import Sequence

_SO_ATTACH_FILTER, _SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 26, 32, 33


def force_receive_buffer(receiver: socket.socket, size: int) -> None:
    """Unlike SO_RCVBUF, this may exceed the machine's net.core.rmem_max. It needs root."""
    receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)


def force_buffers(both_ways: socket.socket, size: int) -> None:
    """Does what `force_receive_buffer` does, and the same for sending."""
    force_receive_buffer(both_ways, size)
    both_ways.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, size)


def attach_filter(receiver: socket.socket, steps: Sequence[tuple[int, int, int, int]]) -> None:
    """Sets the classic BPF program that says which packets to keep."""
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    request = struct.pack("HP", len(steps), ctypes.addressof(program))
    receiver.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, request)
