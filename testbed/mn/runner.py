"""Runs `mn` from inside the plugin file, so that only an exit status ever gets back to it.

`mn` answers any exception, and Ctrl-C, by killing processes by name and deleting every bridge of
the machine. Then it exits with 0. Here a failure stops our own network, and nothing else.
"""

import functools
import os
import signal
import sys
import traceback
from collections.abc import Mapping
from typing import Any, NoReturn

from mininet.cli import CLI
from mininet.log import debug
from mininet.net import Mininet
from mininet.node import findController

from polytrace.algebra.errors import SettingError
from polytrace.support.errors import InputError, PolytraceError, RunError
from polytrace.support.notices import say

# Labs' own files import these, which would put them back in the place of the plugin's.
_MININETS_OWN = {"Mininet": Mininet, "CLI": CLI, "findController": findController}
_NETWORK_CLASSES = {"Mininet", "MininetWithControlNet", "MininetCluster"}
_CONNECT_SECONDS = 30


def take_over(interrupted: Any, plugin_file: str, names: Mapping[str, object]) -> NoReturn:
    """Runs the rest of `mn` with the plugin's `names` added, and exits.

    `interrupted` is the MininetRunner that is loading the plugin.
    """
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, lambda received, _: sys.exit(128 + received))
    runner = type("Runner", (_GuardedRunner, type(interrupted)), {})(interrupted, plugin_file)
    status: Any = 0
    try:
        runner.run(names)
    except SystemExit as ending:
        status = ending.code
    except KeyboardInterrupt:
        say("interrupted")
        status = 128 + signal.SIGINT
    except Exception as error:
        debug(traceback.format_exc())
        say(_describe(error))
        status = getattr(error, "exit_status", PolytraceError.exit_status)
    for net in list(runner.networks):
        try:
            net.stop()
        except Exception as error:
            say(f"while stopping: {_describe(error)}")
            status = status or RunError.exit_status
    if not status and _asks_for_test(sys.argv[1:]) and not runner.has_tested:
        say("mn ended before it ran a test")
        status = PolytraceError.exit_status
    sys.exit(status)


class _GuardedRunner:
    """Mixed into `mn`'s own MininetRunner, which lives in no module that could be imported."""

    options: Any

    def __init__(self, interrupted: Any, plugin_file: str) -> None:
        self.has_tested = False
        self.networks: list[Any] = []
        self._mn: Any = type(interrupted)
        self._globals = self._mn.begin.__globals__
        self._validate = interrupted.validate
        self._loaded_up_to: str | None = plugin_file

    def run(self, names: Mapping[str, object]) -> None:
        for name, value in names.items():
            self._mn.setCustom(self, name, value)
        self._mn.__init__(self)

    def custom(self, option: Any, flag: str, value: str, parser: Any) -> None:
        """The command line is read a second time, but no file is run twice."""
        for file in [value] if os.path.isfile(value) else value.split(","):
            if self._loaded_up_to is None:
                self._mn.custom(self, option, flag, file, parser)
            elif file == self._loaded_up_to:
                self._loaded_up_to = None

    def setCustom(self, name: str, value: Any) -> None:
        if name in _MININETS_OWN and value is _MININETS_OWN[name]:
            return
        if name == "Mininet":
            value = _with_tracing(value, self._globals[name])
        self._mn.setCustom(self, name, value)

    def begin(self) -> None:
        options = self.options
        is_our_test = any("polytrace" in test for test in options.test)
        for flag in ("innamespace", "cluster"):
            if is_our_test and getattr(options, flag, None):
                raise InputError(f"with --{flag} nothing is traced, so there is nothing to test")
        # For a test, `mn` would wait for ever for a controller that is not there.
        if is_our_test and getattr(options, "wait", None) is False:
            options.wait = _CONNECT_SECONDS
        self.validate: Any = self.validate or self._validate
        self._globals["runTests"] = functools.partial(self._run_tests, self._globals["runTests"])
        for name in self._globals.keys() & _NETWORK_CLASSES:
            self._globals[name] = _listed_in(self.networks, self._globals[name])
        self._mn.begin(self)

    def _run_tests(self, run_tests: Any, *arguments: object) -> None:
        self.has_tested = True
        run_tests(*arguments)


def _listed_in(networks: list[Any], base: Any) -> type:
    """A subclass of the Mininet `base`, whose objects stay in `networks` until they are stopped."""

    class Listed(base):  # type: ignore[misc]
        def build(self) -> None:
            networks.append(self)
            super().build()

        def stop(self) -> None:
            if self in networks:
                networks.remove(self)
                super().stop()

    return Listed


def _with_tracing(theirs: Any, traced: type) -> type:
    if not (isinstance(theirs, type) and issubclass(theirs, Mininet)):
        raise InputError("a custom file sets Mininet to something that is no subclass of it")
    if issubclass(traced, theirs):
        return traced
    return theirs if issubclass(theirs, traced) else type(theirs.__name__, (traced, theirs), {})


def _asks_for_test(words: list[str]) -> bool:
    # `mn` takes any unambiguous start of a flag.
    only_informs = any(word.startswith(("-h", "--he", "--vers")) for word in words)
    return not only_informs and any(word.startswith("--te") for word in words)


def _describe(error: Exception) -> str:
    """An error's message, and the last place in the lab's own files that the error passed."""
    if isinstance(error, PolytraceError | SettingError):
        return str(error)
    text = str(error).strip()
    if type(error) is not Exception:
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    # `mn` runs a custom file with no __name__ of its own.
    places = [
        f" ({frame.f_code.co_filename}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "builtins") == "builtins"
    ]
    return f"{text}{''.join(places[-1:])}; `mn -v debug` shows more"
