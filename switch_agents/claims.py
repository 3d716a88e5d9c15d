"""Keeps two live agents off one interface, with no file to leave behind.

A claim is a lock on one byte, at the interface's index, of the network namespace's own inode.
The kernel drops it when the process ends, however it ends.
"""

import fcntl
import os
import struct

_FLOCK = struct.Struct("hhqqi4x")


class Claims:
    def __init__(self) -> None:
        self._namespace = os.open("/proc/thread-self/ns/net", os.O_RDONLY)

    def take(self, ifindex: int) -> bool:
        """False if another agent has the interface."""
        # The inode opens for reading only, so take a shared lock and then look for company.
        self._lock(fcntl.F_OFD_SETLK, fcntl.F_RDLCK, ifindex)
        if self._lock(fcntl.F_OFD_GETLK, fcntl.F_WRLCK, ifindex) == fcntl.F_UNLCK:
            return True
        self.release(ifindex)
        return False

    def release(self, ifindex: int) -> None:
        self._lock(fcntl.F_OFD_SETLK, fcntl.F_UNLCK, ifindex)

    def close(self) -> None:
        os.close(self._namespace)

    def _lock(self, command: int, kind: int, ifindex: int) -> int:
        request = _FLOCK.pack(kind, os.SEEK_SET, ifindex, 1, 0)
        return int(_FLOCK.unpack(fcntl.fcntl(self._namespace, command, request))[0])
