"""Reads the two files that the controller can be given: its wiring, and a schedule."""

import json
import math
from pathlib import Path
from typing import Any

from polytrace.controller.routes import KEEP, ROUTING_POLICIES
from polytrace.controller.view import NetworkView
from polytrace.support.errors import InputError
from polytrace.support.frames import usual_spelling
from polytrace.support.text import read_text

_MAX_BYTES = 64 << 20


def read_wiring(path: Path) -> dict[str, Any]:
    wiring: dict[str, Any] = _parse(read_text(path, _MAX_BYTES), str(path))
    try:
        NetworkView.from_wiring(wiring)
        for switch in wiring["switches"]:
            int(switch["id"]), int(switch["dpid"])
        for flow in wiring.get("flows", []):
            usual_spelling(flow["from"]), usual_spelling(flow["to"]), flow["name"]
    except KeyError as error:
        raise InputError(f"{path} lacks {error}; docs/controller.md shows a wiring file") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a wiring file: {error}") from None
    if wiring.get("routing", KEEP) not in ROUTING_POLICIES:
        raise InputError(f"{path}: routing must be {' or '.join(ROUTING_POLICIES)}")
    return wiring


def read_schedule(path: Path) -> list[dict[str, Any]]:
    requests = []
    for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), 1):
        if line.strip():
            request = _parse(line, f"{path}, line {number}")
            due = request.get("at") if isinstance(request, dict) else None
            if not isinstance(due, int | float) or not math.isfinite(due):
                raise InputError(f'{path}, line {number}: a request needs "at", in seconds')
            requests.append(request)
    return requests


def _parse(text: str, where: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not JSON: {error}") from None
