"""`polytrace attach`: traces a lab that another process runs, and prints what it finds."""

import json
from collections.abc import Iterable, Sequence

from polytrace.collector.events import BlindEvent, Event, Record
from polytrace.collector.output.wording import counted
from polytrace.support.errors import RunError
from polytrace.support.notices import say
from polytrace.support.processes import held_back_stop_signals
from polytrace.support.text import printable
from polytrace.testbed.lab.network.running import RunningLab
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.lab.probing.kinds import ProbedFlow
from polytrace.testbed.lab.probing.questions import NoPathError
from polytrace.testbed.lab.tracer import Tracer

_PERIOD_SECONDS = 0.05


def follow(
    lab: RunningLab, options: TraceOptions, watched: Sequence[ProbedFlow], as_json: bool
) -> None:
    """Prints the lab's events until a signal says to stop, or the lab ends."""
    with held_back_stop_signals() as is_told_to_stop, Tracer(lab, options) as tracer:
        cursor = tracer.cursor()
        for flow in watched:
            tracer.watch(flow)
        hops, hosts = counted(len(tracer.names), "hop"), counted(len(tracer.hosts()), "host")
        say(f"attached to {lab.description}: {hops}, {hosts}. Send traffic; Ctrl-C detaches")
        while lab.nodes() and not tracer.has_failed and not is_told_to_stop(_PERIOD_SECONDS):
            _print_events(tracer, cursor.take(), as_json)
    _print_events(tracer, cursor.take(), as_json)
    for table in () if as_json else tracer.final_tables:
        print(f"\n{table}", flush=True)
    say("detached" if lab.nodes() else "the lab has ended")


def trace_once(lab: RunningLab, options: TraceOptions, flow: ProbedFlow, as_json: bool) -> bool:
    """Prints a flow's path, or why it has none, and returns whether it has one."""
    with held_back_stop_signals(), Tracer(lab, options) as tracer:
        record: Record
        try:
            answer = tracer.answer(flow)
            text = tracer.describe_answer(flow, answer)
            record = {"event": "path", "flow": answer.flow, "path": answer.path}
            record |= {"source_reached": True} | (
                {"reason": answer.remark} if answer.remark else {}
            )
        except RunError as error:
            text = printable(str(error))
            record = {"event": "no_path", "path": [], "reason": str(error)}
            if isinstance(error, NoPathError) and error.drop:
                record = error.drop.to_json()
        for event in tracer.cursor().take():
            if isinstance(event, BlindEvent):
                say(event.reason)
        print(_as_json(tracer, record) if as_json else text, flush=True)
    return bool(record["event"] == "path")


def _print_events(tracer: Tracer, events: Iterable[Event], as_json: bool) -> None:
    as_lines = (
        [_as_json(tracer, event.to_json()) for event in events]
        if as_json
        else tracer.lines_of(events)
    )
    for line in as_lines:
        print(line, flush=True)


def _as_json(tracer: Tracer, record: Record) -> str:
    """An event as one line of JSON, with its hops' names, since routers' IDs are chosen here."""
    if "path" in record:
        names = tracer.names
        record = record | {"names": [names.get(hop, str(hop)) for hop in record["path"]]}
    return json.dumps(record)
