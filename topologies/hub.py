"""Networks from the topohub package: `zoo:Abilene`, `sndlib:germany50`, `backbone:europe`."""

import importlib.resources
import json
from typing import Any

from polytrace.support.errors import InputError, PrerequisiteError, suggestion
from polytrace.topologies.draft import natural_order
from polytrace.topologies.model import Topology
from polytrace.topologies.nodelink import from_data

COLLECTIONS = {
    "zoo": "topozoo",
    "sndlib": "sndlib",
    "backbone": "backbone",
    "caida": "caida",
    "gabriel": "gabriel",
}


def names_in(collection: str) -> list[str]:
    return sorted(_files(collection), key=natural_order)


def from_hub(collection: str, wanted: str) -> Topology:
    files = _files(collection)
    for name, file in files.items():
        if name.lower() == wanted.lower():
            # topohub.get would read the file in the locale's encoding.
            return from_data(json.loads(file.read_bytes()), f"{collection}:{name}")
    hint = suggestion(wanted, files) or f"; `polytrace topology {collection}:` lists them"
    problem = "not among" if wanted else "name one of"
    raise InputError(f"{problem} topohub's {len(files)} networks (others load from files){hint}")


def _files(collection: str) -> dict[str, Any]:
    try:
        top = importlib.resources.files("topohub") / "data" / COLLECTIONS[collection]
    except ModuleNotFoundError:
        raise PrerequisiteError(f"{collection}: needs topohub; `pip install topohub`") from None
    files: dict[str, Any] = {}
    for entry in top.iterdir() if top.is_dir() else ():
        inner = {f"{entry.name}/{f.name}": f for f in entry.iterdir()} if entry.is_dir() else None
        files |= {entry.name: entry} if inner is None else inner
    return {name.removesuffix(".json"): file for name, file in files.items()}
