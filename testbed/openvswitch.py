"""A private Open vSwitch. Call only inside the sandbox, where /run is not the system's."""

from pathlib import Path

from polytrace.support.processes import run_tool
from polytrace.testbed.daemons import Daemon
from polytrace.testbed.sandbox import RUNTIME_FOLDER

_SOCKETS = Path("/run/openvswitch")


def start_openvswitch() -> Daemon:
    """Starts the database and the switch daemon, and returns the latter."""
    # This fails outside the sandbox if a system Open vSwitch is there to be harmed.
    _SOCKETS.mkdir()
    database, address = RUNTIME_FOLDER / "conf.db", _SOCKETS / "db.sock"
    run_tool("ovsdb-tool", "create", str(database))
    _start("ovsdb-server", str(database), f"--remote=punix:{address}")
    run_tool("ovs-vsctl", "--no-wait", "init")
    return _start("ovs-vswitchd", f"unix:{address}")


def _start(program: str, *arguments: str) -> Daemon:
    quiet = ["-vsyslog:off", "-vconsole:warn"]
    control = _SOCKETS / f"{program}.ctl"
    command = [program, *arguments, *quiet, "--pidfile", f"--unixctl={control}"]
    daemon = Daemon(program, command, control, RUNTIME_FOLDER / f"{program}.log")
    daemon.wait_ready()
    # ovs-appctl looks for the socket under the daemon's process ID.
    process_id = (_SOCKETS / f"{program}.pid").read_text().strip()
    (_SOCKETS / f"{program}.{process_id}.ctl").symlink_to(control)
    return daemon
