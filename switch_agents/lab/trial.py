"""Finds out whether a lab's eBPF programs run on this machine, by loading and attaching them."""

from contextlib import closing

from polytrace.switch_agents import tc
from polytrace.switch_agents.ebpf.loader import EbpfUnavailableError, keep_for_next_load, load
from polytrace.switch_agents.lab.source import LAB_SOURCE
from polytrace.switch_agents.netlink import Netlink


def try_programs() -> None:
    """Raises if they do not run. Call it in an empty network namespace, whose `lo` it changes."""
    loaded = load(LAB_SOURCE)
    with closing(Netlink()) as netlink:
        loopback = netlink.link("lo")
        assert loopback is not None
        try:
            tc.attach(netlink, loopback, tc.run_program(loaded.program("polytrace_leave"), 0))
        except OSError as error:
            loaded.close()
            found = f"tc cannot run eBPF programs ({error.strerror})"
            raise EbpfUnavailableError(found, "sudo modprobe -a sch_ingress cls_bpf") from None
    keep_for_next_load(LAB_SOURCE, loaded)
