"""The process in which a user's Python file runs. It answers in JSON on standard output.

The file may print, exit, or go on to start its network, and none of that is to reach the caller.
"""

import ast
import json
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from polytrace.support.errors import InputError, suggestion
from polytrace.support.text import decode_text, encoding_of
from polytrace.topologies.labs import FROM_RUNNING_LAB
from polytrace.topologies.script_doubts import later_additions, other_arguments

_NO_TOPO = (
    f"it defines no Mininet Topo; if it adds its switches to a Mininet itself, {FROM_RUNNING_LAB}"
)


class _NetworkStarted(BaseException):
    """Ends the file at its `Mininet(topo)`, past any `except Exception`."""


def _stop_at_network(
    _net: object, topo: object = None, *_more: object, **_named: object
) -> NoReturn:
    raise _NetworkStarted(topo)


def _source(path: Path) -> bytes | str:
    """Python minds a declared encoding, but not the UTF-16 that Windows' tools write."""
    data = path.read_bytes()
    return data if encoding_of(data) == "utf-8-sig" else decode_text(data, path.name)


def _topo_in(path: Path, choice: str) -> tuple[Any, list[str]]:
    """The Topo, and the reasons why the script, run whole, may build another network."""
    import mininet.clean
    import mininet.net
    from mininet.topo import Topo
    from mininet.util import splitArgs

    mininet.net.Mininet.__init__ = _stop_at_network
    # Scripts often begin with it, and it would end every other lab on the machine.
    mininet.clean.cleanup = mininet.clean.Cleanup.cleanup = lambda: None
    sys.argv = [str(path)]
    sys.path.insert(0, str(path.parent))
    sys.dont_write_bytecode = True
    names: dict[str, Any] = {"__name__": path.stem, "__file__": str(path)}
    # Dataclasses look their module up by name while it runs.
    sys.modules.setdefault(path.stem, type(sys)(path.stem))
    tree = ast.parse(_source(path), str(path))
    doubts = later_additions(tree)
    try:
        exec(compile(tree, path, "exec"), names)
    except _NetworkStarted as started:
        if not choice and started.args[0] is not None:
            return started.args[0], doubts
    classes: dict[str, Callable[..., Any]] = {
        name: value
        for name, value in names.items()
        if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == path.stem
    }
    listed = names.get("topos") or {}
    name, arguments, keywords = splitArgs(choice)
    make = classes.get(name) if name not in listed else None
    make = make or _chosen(listed or classes, name, path)
    if isinstance(make, type) and not (arguments or keywords):
        doubts += other_arguments(tree, make.__name__, path.name)
    return make(*arguments, **keywords), doubts


def _chosen(makers: dict[str, Callable[..., Any]], name: str, path: Path) -> Callable[..., Any]:
    if not makers:
        raise InputError(_NO_TOPO)
    if name in makers:
        return makers[name]
    if not name and len(makers) == 1:
        return next(iter(makers.values()))
    if name:
        hint = suggestion(name, makers) or f"; it has {', '.join(makers)}"
        raise InputError(f"it has no topology {name!r}{hint}")
    raise InputError(f"it has {', '.join(makers)}; choose one, as in {path.name}:{min(makers)}")


def _described(topo: Any) -> dict[str, Any]:
    if not hasattr(topo, "isSwitch"):
        raise InputError(f"it gave a {type(topo).__name__}, not a Mininet Topo")
    switches = {}
    for node in topo.nodes():
        options = topo.nodeInfo(node)
        # Mininet has no routers of its own: labs make them from hosts, as its LinuxRouter does.
        if topo.isSwitch(node) or "router" in getattr(options.get("cls"), "__name__", "").lower():
            switches[str(node)] = {key: options.get(key) for key in ("switch_id", "dpid")}
    hosts = [str(node) for node in topo.nodes() if str(node) not in switches]
    links = [(str(one), str(other)) for one, other in topo.links()]
    return {"switches": switches, "hosts": hosts, "links": links}


def _answer(path: Path, choice: str) -> dict[str, Any]:
    try:
        topo, doubts = _topo_in(path, choice)
        return _described(topo) | {"doubts": doubts}
    except InputError as error:
        return {"error": str(error)}
    except _NetworkStarted:
        return {"error": _NO_TOPO}
    except SyntaxError as error:
        return {"error": f"line {error.lineno}: not valid Python 3: {error.msg}"}
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
        problem = f"{''.join(lines[-1:])}{type(error).__name__}: {error!s:.300}"
        if isinstance(error, TypeError) and "required positional" in problem:
            problem += f"; give arguments as in {path.name}:NAME,4,k=2"
        return {"error": problem}


if __name__ == "__main__":
    with open(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        json.dump(_answer(Path(sys.argv[1]), sys.argv[2]), answers, default=str)
