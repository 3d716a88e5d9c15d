"""Decodes stored marks, for the `decode` command and the `decode` function alike."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from polytrace.choices import CollectorChoices, StoredRun
from polytrace.collector.events import Event
from polytrace.collector.flows.tracker import FlowTracker
from polytrace.collector.reading import MarkReader
from polytrace.collector.settings import GATHERING_UNOWNED
from polytrace.support.notices import say
from polytrace.support.results_folder import CAPTURE_FILE, RUN_FILE


class Replay:
    """`names` are those of the switches, and `unit` is what `at` counts: a packet or a row."""

    def __init__(
        self,
        stream: io.BufferedReader,
        label: str,
        choices: CollectorChoices,
        run: StoredRun,
        list_packets: bool,
    ) -> None:
        settings, names = choices.settings()
        self.names = names or run.names
        self.review = run.review
        if run.review and settings.neighbours is None:
            settings = run.review.map.offered_to(settings)
        if run.review and choices.flows == GATHERING_UNOWNED:
            settings = replace(settings, owned_addresses=run.review.map.owners.keys())
        self.tracker = FlowTracker(replace(settings, list_packets=list_packets))
        self._reader = MarkReader(stream, label, say)
        self.unit = self._reader.unit

    def batches(self) -> Iterator[list[Event]]:
        for marks in self._reader.batches(self.tracker.settings):
            events: list[Event] = []
            try:
                self.tracker.feed(marks, events)
            except BaseException:
                # What was decoded before a failure or Ctrl-C still stands.
                yield self._reviewed(events)
                raise
            yield self._reviewed(events)
        yield self._reviewed(self.tracker.finish())

    def _reviewed(self, events: list[Event]) -> list[Event]:
        return [told for event in events for told in self.review(event)] if self.review else events


@contextmanager
def open_replay(
    source: Path | int, choices: CollectorChoices, list_packets: bool = False
) -> Iterator[Replay]:
    """`source` is a file, a results folder, or the descriptor of standard input."""
    if isinstance(source, int):
        with open(source, "rb", closefd=False) as stream:
            yield Replay(stream, "standard input", choices, StoredRun(), list_packets)
        return
    path = source / CAPTURE_FILE if source.is_dir() else source
    with path.open("rb") as stream:
        run = StoredRun()
        if path.name == CAPTURE_FILE:
            choices, run = choices.completed_by(path.parent / RUN_FILE)
        yield Replay(stream, str(path), choices, run, list_packets)
