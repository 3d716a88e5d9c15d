"""Reads JSON: networkx's and D3's node-link form, and polytrace's own.

polytrace's form is what `polytrace topology --json` prints, and what a run.json holds.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from polytrace.support.errors import InputError
from polytrace.topologies.draft import Draft, quoted
from polytrace.topologies.labs import as_lab, listed
from polytrace.topologies.model import Topology


def read_json(text: str, name: str) -> Topology:
    try:
        return from_data(json.loads(text), name)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError:
        raise InputError("the JSON holds a number with too many digits") from None


def from_data(data: object, name: str) -> Topology:
    if isinstance(data, dict) and {"polytrace", "topology"} <= data.keys():
        data = data["topology"]
    if isinstance(data, dict) and (lab := as_lab(data, name)):
        return lab
    if not isinstance(data, dict) or not {"nodes", "switches"} & data.keys():
        raise InputError('expected a JSON object with "nodes" and "links" (or "edges")')
    if "switches" in data:
        draft = Draft(own if isinstance(own := data.get("name"), str) and own else name)
        for switch in listed(data, "switches"):
            if not isinstance(switch, dict) or switch.get("id") is None:
                raise InputError(f'the switch {quoted(switch)} has no "id"')
            draft.add_node(_key(switch["id"]), {"switch_id": switch["id"], **switch})
    else:
        draft = Draft(name)
        for index, node in enumerate(listed(data, "nodes")):
            attributes = node if isinstance(node, dict) else {"id": node}
            # D3's links count nodes from 0 when these have no "id".
            draft.add_node(_key(attributes.get("id", index)), attributes)
    for one, other in _ends(data):
        draft.add_edge(one, other)
    return draft.finish()


def _ends(data: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    members = [member for member in ("links", "edges") if member in data]
    if not members:
        raise InputError('the JSON has neither "links" nor "edges"')
    for member in members:
        for link in listed(data, member):
            if isinstance(link, dict) and "source" in link and "target" in link:
                yield _key(link["source"]), _key(link["target"])
            elif isinstance(link, list) and len(link) >= 2:
                yield _key(link[0]), _key(link[1])
            else:
                raise InputError(f'the link {quoted(link)} needs a "source" and a "target"')


def _key(value: object) -> str:
    """networkx writes a tuple, such as a grid's (row, column), as a list."""
    if value is None or isinstance(value, dict):
        raise InputError(f"{quoted(value)} cannot be a node's id")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(tuple(value) if isinstance(value, list) else value)
