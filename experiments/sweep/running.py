"""Takes a sweep from its checks to its table."""

import contextlib
import shlex
from collections.abc import Mapping
from pathlib import Path

from polytrace.collector.output.wording import counted
from polytrace.experiments.sweep.cluster import connected, run_on_cluster
from polytrace.experiments.sweep.folder import holds_sweep, open_folder, plan_of
from polytrace.experiments.sweep.grid import Sweep
from polytrace.experiments.sweep.jobs import Packer
from polytrace.experiments.sweep.local import run_locally
from polytrace.experiments.sweep.outcomes import Measures
from polytrace.experiments.sweep.progress import Meter
from polytrace.support.outputs import new_results_folder


def run_sweep(
    sweep: Sweep, out: Path | None, workers: int, scheduler: str | None = None
) -> tuple[Path, Mapping[int, Measures]]:
    """The table's path, and each run's measures. If `out` holds this sweep, it goes on there."""
    packer = Packer(sweep)
    with Meter() as meter, contextlib.ExitStack() as stack:
        # A sweep was checked before its folder was made, and the folder refuses any other.
        if not holds_sweep(out):
            _check_combinations(sweep, packer, meter)
        agents = [] if sweep.simulated else _agents(sweep, packer)
        plan = plan_of(sweep, packer.digests())
        cluster = None
        if scheduler is not None:
            cluster = stack.enter_context(connected(scheduler, agents, meter.tell))
        elif agents:
            _require_live(agents)
        path = out if out and holds_sweep(out) else new_results_folder(out, "sweep")
        folder = stack.enter_context(open_folder(path, sweep, plan, meter.tell))
        meter.tell(_heading(sweep, len(folder.done), path))
        pending = [number for number in range(1, sweep.size + 1) if number not in folder.done]
        jobs = (packer.job(sweep.cell(number)) for number in pending)
        outcomes = (
            run_on_cluster(jobs, cluster) if cluster else run_locally(jobs, workers, folder.scratch)
        )
        stack.callback(outcomes.close)
        try:
            for outcome in meter.counting(outcomes, "Running", sweep.size, len(folder.done)):
                folder.add(outcome)
        except BaseException:
            meter.tell(
                f"Saved {len(folder.done):,} of {counted(sweep.size, 'run')}. "
                f"To go on, repeat the command with --out {shlex.quote(str(path))}"
            )
            raise
        return folder.write_tables(), folder.done


def _check_combinations(sweep: Sweep, packer: Packer, meter: Meter) -> None:
    """Checks every combination under one seed, and the range of the seeds.

    A mistake that only some other seed brings out becomes that run's error.
    """
    count = sweep.size // len(sweep.seeds)
    for cell in meter.counting(sweep.combinations(), "Checking", count):
        packer.checked(cell)
    for extreme in (min, max):
        seed = extreme(sweep.seeds, key=lambda seed: seed or 0)
        packer.checked(sweep.cell(sweep.seeds.index(seed) + 1))


def _agents(sweep: Sweep, packer: Packer) -> list[str]:
    return sorted({packer.checked(cell).agent for cell in sweep.combinations()})


def _require_live(agents: list[str]) -> None:
    from polytrace.testbed.prerequisites import require_live

    for agent in agents:
        require_live(agent)


def _heading(sweep: Sweep, done: int, path: Path) -> str:
    kind = "Simulated sweep (no real packets)" if sweep.simulated else "Live sweep"
    combinations = counted(sweep.size // len(sweep.seeds), "combination")
    resumed = f"; {done:,} already done" if done else ""
    return (
        f"{kind}: {combinations}, {counted(len(sweep.seeds), 'seed')}, "
        f"{counted(sweep.size, 'run')} into {path}{resumed}"
    )
