"""Says which path a mark took: a known one, or one that the waiting marks now prove."""

from collections import Counter
from collections.abc import Sequence

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.field import tells_apart
from polytrace.algebra.findings import Finding, Notice
from polytrace.algebra.mark import MAX_HOPS, Mark, Path
from polytrace.algebra.polynomial.equation import Equation
from polytrace.algebra.polynomial.map_search import MapSearch
from polytrace.algebra.polynomial.mismatch import SchemeCheck
from polytrace.algebra.polynomial.pool import Pool
from polytrace.algebra.polynomial.proof import Evidence
from polytrace.algebra.polynomial.search import Search
from polytrace.algebra.sightings import Arrival, KnownPath, Sighting

_NOTICE_DELAY = 256
"""Marks of a rare second path look forged at first, so only older ones raise a notice."""
_FIRST_NOTICE = 8
_STEADY_MARKS = 128
"""A path that has not grown for so long is taken to be all that marks will show."""
_SMALL_FIELD = 257
"""Below this, too few xs are of large order to pass over the others."""


class PolynomialIdentifier:
    def __init__(self, settings: DecoderSettings) -> None:
        self._settings = settings
        self._pool = Pool()
        self.pending = self._pool.marks
        self._search = Search(settings.randomized)
        self._map = MapSearch(settings) if settings.network_map else None
        self._scheme = SchemeCheck()
        self._notices: tuple[Finding, ...] = ()
        self._xs: tuple[int, ...] = ()
        self._grown_at = 0
        self._next_count, self._next_notice = _NOTICE_DELAY, _FIRST_NOTICE

    def identify(
        self, mark: Mark, arrival: Arrival, known: Sequence[KnownPath]
    ) -> Sequence[Sighting]:
        randomized, prime = self._settings.randomized, self._settings.prime
        if not randomized and mark.hops < (mark.age or 0):
            self._scheme.began_midway += 1
            self._notices += self._scheme.notices(arrival.number)
            return ()
        new = Equation.of(mark, arrival, randomized)
        # One mark in p fits a second path by chance, and must not break the run of its own.
        for each in known if randomized else sorted(known, key=lambda each: -each.last_full):
            if not (each.whole and len(each.path) < new.fewest) and new.fits(each.path, prime):
                is_news = each.in_use or self._is_fresh(new, known)
                return [_sighting(each.path, new)] if is_news else []
        in_use = [each for each in known if each.in_use]
        # With another age, such a mark shows that the path changed further back, but not how.
        ageless = new.hops < new.most and new._replace(most=MAX_HOPS)
        if ageless and any(ageless.fits(each.path, prime) for each in in_use):
            return ()
        if len(known) == 1:
            self._scheme.see_known_marks(arrival.number - self._pool.newest)
        self._pool.add(new)
        if path := self._solve(mark, known):
            return self._explained_by(path, in_use)
        self._count_forgeries(in_use)
        return ()

    def annotate(self, findings: list[Finding]) -> list[Finding]:
        notices, self._notices = self._notices, ()
        return [*(self._map.annotate(findings) if self._map else findings), *notices]

    def forged(self, known: Sequence[KnownPath], delay: int = 0) -> int:
        """Marks that were given up on, or that every settled path has gone on past."""
        pool, settled = self._pool, self._settled(known)
        passed = min(min(settled, default=0), pool.newest + 1 - delay)
        overtaken = sum(number < passed for number in pool.marks.keys() - pool.of_brief_routes)
        is_doubtful = self._scheme.is_wrong or (delay and not settled)
        return pool.given_up + overtaken + (0 if is_doubtful else self._scheme.began_midway)

    def _is_fresh(self, mark: Equation, known: Sequence[KnownPath]) -> bool:
        """Whether a mark is news of a path not in use: no copy, and at an x that tells."""
        prime, number = self._settings.prime, mark.arrival.number
        tells = prime < _SMALL_FIELD or tells_apart(mark.x, mark.hops, prime)
        if self._scheme.is_nested or mark.x in self._xs or not tells:
            return False
        self._xs = (mark.x, *self._xs[: min(self._settings.checks + 1, prime - 4)])
        if self._pool.newest == number - 1:
            self._pool.note_brief_route(known[0].last_full, number, mark.hops)
        return True

    def _solve(self, mark: Mark, known: Sequence[KnownPath]) -> Path | None:
        marks, settings = [*reversed(self.pending.values())], self._settings
        # Without a check any mark would pass for a change, so only a first path goes without.
        checks = settings.checks or (0 if self._seeks_first_path(known) else 1)
        evidence = Evidence(marks, settings.prime, checks, self._pool.lost_lately)
        needs_all = not known and not settings.randomized and settings.prime >= _SMALL_FIELD
        is_due = len(marks) >= checks + needs_all * mark.hops
        path = self._search.propose(evidence, known) if is_due else None
        if self._map and not path:
            path = self._map.propose(marks, known)
        if not path or settings.randomized or self._scheme.allows(evidence, path, mark.age, known):
            return path
        self._notices += self._scheme.notices(self._pool.newest)
        return None

    def _seeks_first_path(self, known: Sequence[KnownPath]) -> bool:
        """No path is known, or the only one is still growing and every held mark is longer."""
        if len(known) != 1 or self._settled(known):
            return not known
        return all(mark.hops > len(known[0].path) for mark in self.pending.values())

    def _settled(self, known: Sequence[KnownPath]) -> list[int]:
        """The last full mark of each path that is no longer growing."""
        steady = self._grown_at + _STEADY_MARKS
        return [each.last_full for each in known if each.whole or each.last_full > steady]

    def _explained_by(self, path: Path, in_use: list[KnownPath]) -> list[Sighting]:
        pool = self._pool
        own = [mark for mark in pool.marks.values() if mark.fits(path, self._settings.prime)]
        # A mark of another age that fits by chance must not pass for one from the source.
        usual = Counter(mark.most for mark in reversed(own)).most_common(1)[0][0]
        numbers = [m.arrival.number for m in own if m.most == usual or m.hops < m.most]
        pool.lost_lately, self._grown_at = 0, pool.newest
        sightings = [_sighting(path, pool.marks.pop(number)) for number in numbers]
        grew = self._settings.randomized and all(path[-len(e.path) :] == e.path for e in in_use)
        if pool.marks and not grew:
            since = max((each.last_full for each in in_use), default=0)
            pool.note_brief_route(since, next((n for n in numbers if n > since), 0), len(path))
        return sightings

    def _count_forgeries(self, in_use: list[KnownPath]) -> None:
        """Counting takes a pass over the pool, so it is done only now and then."""
        if self._pool.newest < self._next_count or self._scheme.is_wrong:
            return
        self._next_count = self._pool.newest + _NOTICE_DELAY // 8
        if self.forged(in_use, _NOTICE_DELAY) >= self._next_notice:
            count = self.forged(in_use)
            self._next_notice = _FIRST_NOTICE * count
            self._notices += (Notice("forged", {"count": count}),)


def _sighting(path: Path, mark: Equation) -> Sighting:
    return Sighting(path, mark.arrival, mark.hops, mark.fewest, mark.most)
