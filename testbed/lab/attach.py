"""`polytrace attach`: traces a lab that another process runs."""

import json
from collections.abc import Sequence

from polytrace.collector.output.events import Event
from polytrace.collector.output.wording import counted
from polytrace.support.errors import RunError
from polytrace.support.notices import say
from polytrace.support.processes import held_back_stop_signals
from polytrace.support.text import printable
from polytrace.testbed.lab.network.running import RunningLab
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.lab.probing.kinds import ProbedFlow
from polytrace.testbed.lab.tracer import Tracer

_PERIOD_SECONDS = 0.05


def follow(
    lab: RunningLab, options: TraceOptions, watched: Sequence[ProbedFlow], as_json: bool
) -> None:
    """Prints events until a signal says to stop, or the lab ends."""
    with held_back_stop_signals() as is_told_to_stop, Tracer(lab, options) as tracer:
        for flow in watched:
            tracer.watch(flow.source, flow.destination, **vars(flow.kind))
        hops, hosts = counted(len(tracer.names), "hop"), counted(len(tracer.hosts()), "host")
        say(f"attached to {lab.description}: {hops}, {hosts}. Send traffic; Ctrl-C detaches")
        while lab.nodes() and not is_told_to_stop(_PERIOD_SECONDS):
            _print_events(tracer, as_json)
    _print_events(tracer, as_json)
    say("detached" if lab.nodes() else "the lab has ended")


def trace_once(lab: RunningLab, options: TraceOptions, flow: ProbedFlow, as_json: bool) -> bool:
    """Prints the path, or why there is none, and says whether there was one."""
    with held_back_stop_signals(), Tracer(lab, options) as tracer:
        try:
            answer = tracer.ask(*flow)
        except RunError as error:
            drops = [event for event in tracer.events() if event["event"] == "drop"]
            event = drops[-1] if drops else {"event": "no_path", "path": [], "reason": str(error)}
            print(_as_json(tracer, event) if as_json else printable(str(error)))
            return False
    event = {"event": "path", "flow": answer.flow, "path": answer.path, "source_reached": True}
    event |= {"reason": answer.remark} if answer.remark else {}
    print(_as_json(tracer, event) if as_json else tracer.describe_answer(*flow[:2], answer))
    return True


def _print_events(tracer: Tracer, as_json: bool) -> None:
    for event in tracer.events():
        print(_as_json(tracer, event) if as_json else tracer.describe(event), flush=True)


def _as_json(tracer: Tracer, event: Event) -> str:
    """Routers' IDs are chosen here, so a reader needs their names."""
    if "path" in event:
        names = tracer.names
        event = event | {"names": [names.get(hop, str(hop)) for hop in event["path"]]}
    return json.dumps(event)
