"""Runs a scenario from an empty results folder to a verdict."""

import contextlib
import dataclasses
import json
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TextIO

from polytrace.experiments.floods.driver import FloodDriver
from polytrace.experiments.mobility.driver import MobileDriver
from polytrace.experiments.multicast.driver import MulticastDriver
from polytrace.experiments.multicast.simulated import SimulatedMulticast
from polytrace.experiments.runs import results, verdict
from polytrace.experiments.runs.costs import count_costs
from polytrace.experiments.runs.display import Display
from polytrace.experiments.runs.driver import Driver
from polytrace.experiments.runs.simulated import SimulatedWorld
from polytrace.experiments.runs.world import World
from polytrace.experiments.scenarios.model import Scenario
from polytrace.support.errors import PolytraceError
from polytrace.support.outputs import write_whole
from polytrace.support.results_folder import CAPTURE_FILE, TOPOLOGY_FILE
from polytrace.switch_agents.agents import P4
from polytrace.viewer import write_report

_Opener = Callable[[Scenario, Path, Display], AbstractContextManager[World]]


def run_scenario(
    scenario: Scenario, folder: Path, simulated: bool, stream: TextIO | None = None
) -> dict[str, Any]:
    """Returns the content of run.json. The run is shown on `stream`, if there is one."""
    display = Display(scenario, stream)
    display.heading(simulated)
    record = results.opening_record(scenario, simulated)
    results.write_run(folder, record)
    if scenario.decoding.use_topology:
        write_whole(folder / TOPOLOGY_FILE, json.dumps(scenario.collector_map.to_json()))
    try:
        record = (_simulate if simulated else _run_live)(scenario, folder, display, record)
    except (PolytraceError, KeyboardInterrupt):
        # The first error is the one to tell.
        with contextlib.suppress(PolytraceError, OSError):
            write_report(folder)
        raise
    display.verdict(record)
    display.closing(folder, write_report(folder))
    return record


def _simulate(
    scenario: Scenario, folder: Path, display: Display, record: dict[str, Any]
) -> dict[str, Any]:
    world = SimulatedMulticast if scenario.multicast else SimulatedWorld
    return _carry_out(world.opened, scenario, folder, display, record)


def _run_live(
    scenario: Scenario, folder: Path, display: Display, record: dict[str, Any]
) -> dict[str, Any]:
    # Mininet and the sandbox exist only on Linux.
    from polytrace.experiments.multicast.live import LiveMulticast
    from polytrace.experiments.runs.live import LiveWorld
    from polytrace.testbed.machine import this_machine
    from polytrace.testbed.sandbox import run_sandboxed

    scenario = dataclasses.replace(scenario, agent=this_machine().choose_agent(scenario.agent))
    record["agent"] = scenario.agent
    world = LiveMulticast if scenario.multicast else LiveWorld
    if scenario.agent == P4:
        from polytrace.experiments.runs.live_p4 import LiveP4World

        world = LiveP4World
    return run_sandboxed(lambda: _carry_out(world.opened, scenario, folder, display, record))


def _carry_out(
    open_world: _Opener, scenario: Scenario, folder: Path, display: Display, record: dict[str, Any]
) -> dict[str, Any]:
    driver = _kind_of_driver(scenario)(scenario, folder, display)
    try:
        with open_world(scenario, folder, display) as world:
            driver.drive(world)
            driver.judge.credit_latest_installations()
            record |= _outcome(scenario, driver, world)
        if isinstance(driver, FloodDriver):
            driver.catch_up()  # The collector reports each tree once more as it ends.
    except (PolytraceError, KeyboardInterrupt) as error:
        record["problems"] = [str(error) or "the run was interrupted"]
        raise
    finally:
        record |= {"started": driver.started, "steps": driver.steps}
        costs = count_costs(driver.judge.routes, folder / CAPTURE_FILE)
        record |= results.judged_records(driver.judge, costs)
        if isinstance(driver, MulticastDriver):
            record |= driver.outcome.records()
        if isinstance(driver, MobileDriver):
            record |= driver.records(record["routes"])
        if isinstance(driver, FloodDriver):
            record |= driver.records()
        _save(folder, record)
    return record


def _kind_of_driver(scenario: Scenario) -> type[Driver]:
    if scenario.multicast:
        return MulticastDriver
    if scenario.mobility:
        return MobileDriver
    return FloodDriver if scenario.decoding.by_destination else Driver


def _outcome(scenario: Scenario, driver: Driver, world: World) -> dict[str, Any]:
    status, counters = world.collector_status(), world.agent_counters()
    found = verdict.problems(scenario, driver.judge, world.tallies, status, counters)
    problems = [*driver.refusals, *found]
    if isinstance(driver, MulticastDriver):
        problems += driver.outcome.problems()
    if isinstance(driver, FloodDriver):
        problems += driver.problems()
    return {
        "finished": True,
        "ok": not problems,
        "problems": problems,
        "summary": verdict.summarize(driver.judge, world.tallies),
        "datapath": world.datapath,
        "ended": world.now(),
        "flows": results.flow_records(world.tallies),
        "collector": {key: value for key, value in status.items() if key not in ("flows", "trees")},
        "agents": {str(switch): counts for switch, counts in counters.items()},
    }


def _save(folder: Path, record: dict[str, Any]) -> None:
    try:
        results.write_run(folder, record)
    except OSError:
        # After a failure such as a full disk, the first error is the one to tell.
        if record["finished"]:
            raise
