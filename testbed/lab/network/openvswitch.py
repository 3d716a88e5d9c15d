"""Asks a lab's Open vSwitch what the kernel cannot tell. Each question waits for a program."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polytrace.support.errors import PolytraceError
from polytrace.support.processes import run_tool

_COLUMNS = {
    "Bridge": "_uuid,name,ports,datapath_type,datapath_id,controller",
    "Port": "_uuid,interfaces,status",
    "Interface": "_uuid,name,type,ofport,options",
    "Controller": "_uuid,is_connected,target",
}
_TRACE_SECONDS = 5


@dataclass(frozen=True)
class OvsPort:
    """A port of an Open vSwitch bridge, with its OpenFlow `number`.

    `kind` is empty for a plain interface. `peer` is the other end of a patch port.
    """

    name: str
    kind: str = ""
    number: int | None = None
    peer: str | None = None


@dataclass(frozen=True)
class OvsBridge:
    name: str
    ports: tuple[OvsPort, ...]
    in_userspace: bool = False
    dpid: int | None = None
    lacks_controller: bool = False
    is_learning_tree: bool = False

    @property
    def lacks_datapath(self) -> bool:
        """Open vSwitch lists a bridge that it could not create, but gives it no datapath ID."""
        return self.dpid is None


def explain_missing_datapath(name: str, in_userspace: bool) -> str:
    """Says what is wrong with a bridge that `lacks_datapath`, and how to mend it."""
    if in_userspace:
        return (
            f"Open vSwitch lists {name}, but has made no datapath for it; is ovs-vswitchd running?"
        )
    return (
        f"Open vSwitch lists {name}, but could not create it on the kernel datapath; load the "
        "kernel module with `sudo modprobe openvswitch`, or give the switch datapath=user"
    )


class OpenVswitch:
    def __init__(self, folder: str | None) -> None:
        self._folder = folder

    def bridges(self, patience_seconds: int) -> list[OvsBridge] | None:
        """The bridges in the database, or None if that did not answer in time or is not running."""
        command = [f"--db=unix:{self._folder}/db.sock"] if self._folder else []
        command += [f"--timeout={patience_seconds}", "--format=json"]
        for table, columns in _COLUMNS.items():
            command += ["--", f"--columns={columns}", "list", table]
        try:
            listings = run_tool("ovs-vsctl", *command).splitlines()
        except PolytraceError:
            return None
        rows = {}
        for listing in map(json.loads, listings):
            for values in listing["data"]:
                rows[values[0][1]] = dict(zip(listing["headings"], values, strict=True))
        return [_bridge(row, rows) for row in rows.values() if "ports" in row]

    def trace(self, bridge: str, in_port: int, frame: bytes) -> str | None:
        """How the bridge treats a frame, in the words of ofproto/trace; None if it does not say."""
        query = "ofproto/trace", bridge, f"in_port={in_port}", frame.hex()
        try:
            target = []
            if self._folder:
                pid = Path(self._folder, "ovs-vswitchd.pid").read_text().strip()
                target = [f"--target={self._folder}/ovs-vswitchd.{pid}.ctl"]
            return run_tool("ovs-appctl", *target, f"--timeout={_TRACE_SECONDS}", *query)
        except (PolytraceError, OSError):
            return None


def _members(value: Any) -> list[Any]:
    """OVSDB writes a set of one as that one alone."""
    return list(value[1]) if isinstance(value, list) and value[0] == "set" else [value]


def _bridge(row: dict[str, Any], rows: dict[str, dict[str, Any]]) -> OvsBridge:
    def referred(holder: dict[str, Any], column: str) -> list[dict[str, Any]]:
        return [rows[key] for _, key in _members(holder[column])]

    ports = referred(row, "ports")
    interfaces = [interface for port in ports for interface in referred(port, "interfaces")]
    # Mininet also gives each bridge a passive listener, which is no controller.
    controllers = [c for c in referred(row, "controller") if not c["target"].startswith("p")]
    states = {dict(port["status"][1]).get("stp_state") for port in ports}
    return OvsBridge(
        row["name"],
        tuple(map(_port, interfaces)),
        in_userspace=row["datapath_type"] == "netdev",
        dpid=next((int(dpid, 16) for dpid in _members(row["datapath_id"])), None),
        lacks_controller=bool(controllers) and not any(c["is_connected"] for c in controllers),
        is_learning_tree=bool(states & {"listening", "learning"}),
    )


def _port(interface: dict[str, Any]) -> OvsPort:
    kind = "" if interface["type"] == "system" else interface["type"]
    number = next((number for number in _members(interface["ofport"]) if number > 0), None)
    return OvsPort(interface["name"], kind, number, dict(interface["options"][1]).get("peer"))
