"""The file for `mn --custom`. It does not return to `mn`, but runs the rest of it: see runner.py.

The system's `mn` runs on a Python that lacks polytrace, and perhaps on another version. This file
then starts that same `mn` again, with the same Mininet, on the Python that polytrace lives in.
Until then it may use only what Python 3.6 has, hence the annotations in quotes.
"""

import sys


def _polytrace_plugin() -> "dict[str, object]":
    import importlib.util
    import os
    import re
    import shutil
    import signal

    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})

    # `mn` gives no __file__. `polytrace plugin` leads the path through its own site-packages.
    here = _polytrace_plugin.__code__.co_filename
    launcher = """
import importlib.machinery, importlib.util, runpy, sys
mininet_folder, borrowed = sys.argv[1:3]
del sys.argv[:3]
sys.path[:] = [*filter(None, sys.path), *filter(None, borrowed.split(":"))]
spec = importlib.machinery.PathFinder.find_spec("mininet", [mininet_folder])
sys.modules["mininet"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["mininet"])
sys.polytrace_took_over = True
runpy.run_path(sys.argv[0], run_name="__main__")
"""

    def is_at_home() -> bool:
        try:
            spec = importlib.util.find_spec("polytrace.testbed.mn.plugin")
        except ImportError:
            return False
        return bool(spec and spec.origin and os.path.samefile(spec.origin, here))

    def home_python() -> "str | None":
        site = re.match(r"(.*?)/lib(?:64)?/(python3[^/]*)/(?:site|dist)-packages/", here)
        if site is None:
            checkout = os.path.join(os.path.dirname(here), "..", "..")
            return shutil.which(os.path.join(checkout, ".venv", "bin", "python"))
        python = shutil.which(os.path.join(site[1], "bin", site[2]))
        if python:
            return python
        os.environ["PYTHONUSERBASE"] = site[1]  # After `pip install --user`.
        return shutil.which(site[2])

    if not is_at_home():
        python = home_python()
        if python is None or hasattr(sys, "polytrace_took_over"):
            print(
                f"polytrace: cannot find the Python that {here} belongs to; "
                'give mn the path unchanged: --custom "$(polytrace plugin)"',
                file=sys.stderr,
            )
            sys.exit(2)
        mininet_folder = os.path.dirname(sys.modules["mininet"].__path__[0])
        # The lab's other custom files may import the system's packages.
        borrowed = ":".join(folder for folder in sys.path if "-packages" in folder)
        sys.stdout.flush()
        # This file goes first, so that a lab's file that fails on that Python fails in our hands.
        command = [sys.argv[0], "--custom", here, *sys.argv[1:]]
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # Until this file is back.
        os.execv(python, [python, "-c", launcher, mininet_folder, borrowed, *command])

    from polytrace.testbed.mn.custom import NAMES
    from polytrace.testbed.mn.runner import take_over

    # If it is named twice, the second time it is our own runner that loads it.
    loading = sys._getframe(2).f_locals.get("self")
    if type(loading).__name__ == "MininetRunner":
        take_over(loading, here, NAMES)
    return NAMES


try:
    globals().update(_polytrace_plugin())
except KeyboardInterrupt:
    raise SystemExit(130) from None
except Exception as failure:
    # Left to `mn`, it would set off the clean-up of the whole machine.
    print(f"polytrace: {type(failure).__name__}: {failure}", file=sys.stderr)
    raise SystemExit(2) from None
