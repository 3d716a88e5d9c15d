"""Joins the page's sources and a run's data into one file that loads nothing else."""

import base64
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any

_SOURCES = Path(__file__).with_name("web")
_STYLES = ("theme.css", "page.css", "timeline.css", "map.css")
# They share one scope, and each uses only those before it.
_SCRIPTS = (
    *("elements.js", "shapes.js", "run.js", "movement.js", "overview.js"),
    *("viewport.js", "labels.js", "globe.js", "tree.js", "scene.js", "map.js", "legend.js"),
    *("export.js", "moment.js", "timeline.js", "clock.js", "flows.js", "main.js"),
)
_SIGNATURE = b'<meta name="generator" content="polytrace">'


def is_report(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(1024)
    return not head or _SIGNATURE in head


def render_page(data: Mapping[str, Any]) -> str:
    style, script = _joined(_STYLES), _joined(_SCRIPTS)
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    # With no "<" in it, no text can end the element that holds the data.
    inert = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    template = Template(_joined(("page.html",)))
    return template.substitute(policy=policy, style=style, script=script, data=inert)


def _joined(names: tuple[str, ...]) -> str:
    return "\n".join((_SOURCES / name).read_text(encoding="utf-8") for name in names)


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
