"""Checks that today's code still decodes every route that a release decoded.

    .venv/bin/python -m tests.releases.check

Each release is taken from git and simulates the cases below. Today's `decode` then reads each run's
folder. The check exits with 1 if a route is lost, or if a path is reported that no packet can have
been on by then.
"""

import argparse
import contextlib
import io
import itertools
import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from polytrace import cli
from polytrace.experiments.bench.release import unpack_release

SCHEMES = {name: ["--scheme", name] for name in ("deterministic", "uniform", "capped", "geometric")}
MARKINGS_BY_RELEASE = {"0ea0ed8": SCHEMES, "5fca321": SCHEMES | {"packed": ["--mark", "packed"]}}
NETWORKS = {
    "abilene": ["--topology", "zoo:Abilene", "--changes", "4"],
    "abilene-with-map": ["--topology", "zoo:Abilene", "--changes", "6", "--use-topology"],
    "ring": ["--topology", "ring:6", "--changes", "6"],  # Every second reroute is a return.
    "long-ring": ["--topology", "ring:36", "--changes", "3"],  # The mark's age sticks at 15.
    "grid": ["--topology", "grid:4x4", "--changes", "6", "--flows", "2"],
    "fattree": ["--topology", "fattree:4", "--changes", "6"],
}
EXAMPLES = ("failures", "traffic", "multipath/ecmp", "multipath/spray", "multipath/forged-address")

# One process makes all of a release's runs, since starting one takes longer than a run.
SIMULATE_ALL = """
import json, os, sys
from polytrace import cli
assert cli.__file__.startswith(os.getcwd()), f"{cli.__file__} is not the release's"
for arguments in json.load(sys.stdin):
    cli.main(["simulate", *arguments])
"""


def cases(release, seeds):
    """The name of each run, and the arguments that make it."""
    networks = NETWORKS | {Path(name).name: [f"examples/{name}.toml"] for name in EXAMPLES}
    markings = MARKINGS_BY_RELEASE[release]
    return {
        f"{network}-{marking}-{seed}": [*networks[network], *markings[marking], f"--seed={seed}"]
        for seed, network, marking in itertools.product(seeds, networks, markings)
    }


def make_runs(release, runs):
    """Simulates each of `runs`, which maps folders to arguments, unless its folder is there."""
    missing = [[*words, f"--out={out}"] for out, words in runs.items() if not out.exists()]
    with tempfile.TemporaryDirectory() as scratch:
        unpack_release(release, source := Path(scratch).resolve() / release)
        subprocess.run(
            [sys.executable, "-c", SIMULATE_ALL],
            input=json.dumps(missing).encode(),
            stdout=subprocess.DEVNULL,
            cwd=source,
            check=True,
        )


def decode_today(folder):
    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = cli.main(["decode", str(folder), "--json"])
    if status:
        raise RuntimeError(f"decode failed on {folder}: {errors.getvalue()}")
    return [json.loads(line) for line in output.getvalue().splitlines()]


def grade(routes, events):
    """The places in `routes` of those that an event names, and the events that name none.

    An event stands for the latest installation of its path. So a return needs an event of its own,
    and a second change to one installation is a false change back.
    """
    named, changed_to, wrong = set(), set(), []
    installations = defaultdict(list)
    for place, route in enumerate(routes):
        installations[route["flow"]].append((place, route))
    for event in (event for event in events if event["event"] in ("path", "change")):
        path = event["path"]
        earlier = [
            each for each in installations[event["flow"]] if each[1]["time"] <= event["time"]
        ]
        exact = [place for place, route in earlier if route["path"] == path]
        is_an_end = any(route["path"][-len(path) :] == path for _, route in earlier)
        if not exact:
            wrong += [event] if event["source_reached"] or not is_an_end else []
            continue
        if event["event"] == "change":
            wrong += [event] if exact[-1] in changed_to else []
            changed_to.add(exact[-1])
        named.add(exact[-1])
    return named, wrong


def compare(folder):
    """How many routes the release decoded in this run, and what is worse today."""
    routes, released = (
        [json.loads(line) for line in (folder / name).read_text().splitlines()]
        for name in ("truth.jsonl", "events.jsonl")
    )
    decoded, wrong_before = grade(routes, released)
    decoded_today, wrong_today = grade(routes, decode_today(folder))
    faults = [
        f"lost the route {routes[place]['path']}, installed at {routes[place]['time']} s"
        for place in sorted(decoded - decoded_today)
    ]
    if len(wrong_today) > len(wrong_before):
        faults += [f"wrongly reported {each['path']} at {each['time']} s" for each in wrong_today]
    return len(decoded), faults


def check(release, seeds, top):
    """Prints each fault of today's code on this release's runs, and counts them."""
    runs = {top / release / name: words for name, words in cases(release, seeds).items()}
    make_runs(release, runs)
    routes = fault_count = 0
    for folder in runs:
        decoded, faults = compare(folder)
        routes, fault_count = routes + decoded, fault_count + len(faults)
        for fault in faults:
            print(f"{release} {folder.name}: {fault}", flush=True)
    print(f"{release}: {len(runs)} simulated runs, {routes} routes decoded, {fault_count} faults")
    return fault_count


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="use seeds 1 to N")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep and reuse the runs there")
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    seeds = range(1, arguments.seeds + 1)
    with tempfile.TemporaryDirectory() as scratch:
        top = (arguments.keep or Path(scratch)).resolve()
        return int(sum(check(release, seeds, top) for release in MARKINGS_BY_RELEASE) > 0)


if __name__ == "__main__":
    sys.exit(main())
