"""Trace packet paths and their changes in Mininet. docs/api.md names the public API."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.2.0"

# Each name is imported when first used, which keeps the command line's start instant.
_NAMES_BY_MODULE = {
    "api": ("trace", "decode"),
    "algebra.decoding": ("Decoder", "DecoderSettings"),
    "algebra.errors": ("SettingError",),
    "algebra.findings": ("PathFound", "PathChanged", "Notice", "describe_change"),
    "algebra.interpolation": ("interpolate",),
    "algebra.mark": ("Mark", "evaluate"),
    "algebra.schemes": (
        *("Scheme", "Deterministic", "Uniform", "Capped", "Geometric"),
        *("fractions", "start_probabilities", "worst_marks_per_full_mark"),
    ),
    "support.errors": ("PolytraceError",),
    "testbed.mn.nodes": ("AutoSwitch", "RoutingController"),
    "testbed.mn.tracing": ("Tracing",),
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if TYPE_CHECKING:
    from polytrace.algebra.decoding import Decoder as Decoder
    from polytrace.algebra.decoding import DecoderSettings as DecoderSettings
    from polytrace.algebra.errors import SettingError as SettingError
    from polytrace.algebra.findings import Notice as Notice
    from polytrace.algebra.findings import PathChanged as PathChanged
    from polytrace.algebra.findings import PathFound as PathFound
    from polytrace.algebra.findings import describe_change as describe_change
    from polytrace.algebra.interpolation import interpolate as interpolate
    from polytrace.algebra.mark import Mark as Mark
    from polytrace.algebra.mark import evaluate as evaluate
    from polytrace.algebra.schemes import Capped as Capped
    from polytrace.algebra.schemes import Deterministic as Deterministic
    from polytrace.algebra.schemes import Geometric as Geometric
    from polytrace.algebra.schemes import Scheme as Scheme
    from polytrace.algebra.schemes import Uniform as Uniform
    from polytrace.algebra.schemes import fractions as fractions
    from polytrace.algebra.schemes import start_probabilities as start_probabilities
    from polytrace.algebra.schemes import worst_marks_per_full_mark as worst_marks_per_full_mark
    from polytrace.api import decode as decode
    from polytrace.api import trace as trace
    from polytrace.support.errors import PolytraceError as PolytraceError
    from polytrace.testbed.mn.nodes import AutoSwitch as AutoSwitch
    from polytrace.testbed.mn.nodes import RoutingController as RoutingController
    from polytrace.testbed.mn.tracing import Tracing as Tracing
else:
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'polytrace' has no attribute {name!r}")
        return getattr(importlib.import_module(f"polytrace.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*_MODULES, "__version__"])
