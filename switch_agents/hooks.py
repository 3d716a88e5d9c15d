"""Puts an agent's programs on one port, keeps them there, and takes them off again.

Runs, `polytrace agent` and labs all attach through this class. It has three ways to do so:

- A filter on a clsact qdisc works on every kernel, and is quick to add.
- TCX, from Linux 6.6 on, needs no qdisc. So it leaves a lab's own tc commands alone, and it ends
  with the process. But each attachment waits for an RCU grace period.
- Generic XDP runs before Open vSwitch's userspace datapath reads a packet, which tc does not.
"""

import contextlib
import errno
from typing import NamedTuple

from polytrace.support.errors import InputError
from polytrace.switch_agents import tc
from polytrace.switch_agents.ebpf import libbpf
from polytrace.switch_agents.namespace import Namespace
from polytrace.switch_agents.netlink import Link

_TCX_HOOKS = {tc.INGRESS: libbpf.TCX_INGRESS, tc.EGRESS: libbpf.TCX_EGRESS}


class TcProgram(NamedTuple):
    """A loaded program. For TCX it is also listed, at index `entry`, in the map `entry_points`."""

    descriptor: int
    entry_points: int
    entry: int


class PortHooks:
    """The programs that one agent has on one port.

    Making the object claims the port, and removes any filters that a killed agent left on it.
    """

    def __init__(self, namespace: Namespace, link: Link) -> None:
        if not namespace.claims.take(link.ifindex):
            raise InputError(f"another polytrace agent is running on {link.name}")
        self.link = link
        self._namespace = namespace
        self._filtered: set[int] = set()
        self._tcx: dict[int, int] = {}
        self._xdp: int | None = None
        tc.detach(namespace.netlink, link.ifindex)

    def keep_filter(self, classifier: tc.Classifier, hook: int = tc.EGRESS) -> bool:
        """Attaches the filter unless it is in place, and says whether it had to."""
        netlink = self._namespace.netlink
        if hook in self._filtered and tc.is_attached(netlink, self.link.ifindex, classifier, hook):
            return False
        tc.attach(netlink, self.link, classifier, hook)
        self._filtered.add(hook)
        return True

    def keep_program(self, program: TcProgram, classid: int, hook: int, prefers_tcx: bool) -> bool:
        """Like `keep_filter`, but by TCX if that is preferred or a filter cannot be had."""
        if hook in self._tcx:
            return False
        if prefers_tcx and hook not in self._filtered and self._attach_tcx(program, classid, hook):
            return True
        try:
            return self.keep_filter(tc.run_program(program.descriptor, classid), hook)
        except InputError:
            if self._attach_tcx(program, classid, hook):
                return True
            raise

    def keep_xdp(self, program: int) -> None:
        """Attaches an XDP program. It raises OSError if the port has someone else's."""
        if self._xdp is None:
            with self._namespace.entered():
                self._xdp = libbpf.attach_generic_xdp(program, self.link.ifindex)

    def remove_xdp(self) -> None:
        attachment, self._xdp = self._xdp, None
        if attachment is not None:
            libbpf.detach_link(attachment)

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            closing.callback(self._namespace.claims.release, self.link.ifindex)
            closing.callback(self.remove_xdp)
            if self._filtered:
                closing.callback(tc.detach, self._namespace.netlink, self.link.ifindex)
            for attachment in self._tcx.values():
                closing.callback(libbpf.detach_link, attachment)

    def _attach_tcx(self, program: TcProgram, classid: int, hook: int) -> bool:
        """Attaches a program by TCX. Returns False on a kernel that has no TCX."""
        place = self.link.ifindex, _TCX_HOOKS[hook]
        try:
            with self._namespace.entered():
                self._tcx[hook] = libbpf.attach_tcx(
                    program.entry_points, program.entry, classid, *place
                )
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
        return hook in self._tcx
