"""What the sweep's tests share."""

import csv

# A decoder whose `checks` setting chooses how it behaves; otherwise it is the usual one.
DECODER = """
import os, pathlib, time
from polytrace.algebra.decoders import named_decoder

def moody(settings, *rest):
    print("a user's debugging line")
    gate = pathlib.Path(os.environ.get("GATE", "absent"))
    if settings.checks == 5 and gate.exists():
        raise ValueError("=1+1, said the decoder")
    if settings.checks == 6 and gate.exists():
        os._exit(7)
    if settings.checks == 7 and gate.exists():
        gate.with_name(f"waiting-{os.getpid()}").touch()
        while gate.exists():
            time.sleep(0.05)
    return named_decoder("joint")(settings, *rest)
"""
WITH_DECODER = '[scenario]\nchanges = 1\ndecoding.decoder = "moody.py:moody"\n'
SQUARE = "a b\nb c\nc d\nd a\n"


def rows_of(folder, name="results.csv"):
    with (folder / name).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def contents_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
