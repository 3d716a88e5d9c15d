"""Topologies: built-in, from topohub, or from files."""

from polytrace.topologies.model import Switch, Topology
from polytrace.topologies.spec import load_topology

__all__ = ["Switch", "Topology", "load_topology"]
