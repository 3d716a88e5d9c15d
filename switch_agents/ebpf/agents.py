"""eBPF agents: one loaded program for all ports of all switches."""

import errno

from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import InputError
from polytrace.switch_agents import tc
from polytrace.switch_agents.attachments import AttachedAgents
from polytrace.switch_agents.ebpf.program import MarkerProgram
from polytrace.switch_agents.hooks import PortHooks
from polytrace.switch_agents.interface import Port
from polytrace.switch_agents.netlink import Link


class EbpfAgents(AttachedAgents):
    def __init__(self) -> None:
        self._program = MarkerProgram()
        super().__init__()

    def _store(self, settings: MarkerSettings) -> None:
        self._program.store(settings)

    def _limit_size(self, mtu: int) -> None:
        self._program.limit_size(mtu)

    def _connect(self, switch_id: int, port: Port, hooks: PortHooks) -> tc.Classifier:
        if port.edge:
            self._program.add_edge(hooks.link.ifindex, switch_id)
            self._attach_reset(hooks)
        return tc.run_program(self._program.mark, self._program.slots[switch_id])

    def _attach_reset(self, hooks: PortHooks) -> None:
        try:
            hooks.keep_xdp(self._program.reset)
        except OSError as error:
            if error.errno not in (errno.EBUSY, errno.EEXIST):
                raise
            raise InputError(
                f"edge port {hooks.link.name} has an XDP program already, and can hold only one; "
                "remove it, or use `--agent python`"
            ) from None

    def _disconnect(self, link: Link) -> None:
        self._program.remove_edge(link.ifindex)

    def _count(self, switch_id: int) -> dict[str, int]:
        return self._program.counters(switch_id)

    def _release(self) -> None:
        self._program.close()
