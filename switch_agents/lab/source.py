"""The source of a lab's eBPF programs."""

from polytrace.switch_agents.ebpf.compiler import MARKER_SOURCE, Source

LAB_SOURCE = Source(MARKER_SOURCE.path.with_name("lab.c"))
