"""Widens ports and turns offloads off, and puts back what it found.

What was found is written in an alternative name of the interface itself. That follows it through
renames, ends with it, and lets the next tracer tidy up after one that was killed.
"""

import re
from collections.abc import Collection, Mapping
from contextlib import closing
from itertools import groupby

from polytrace.support.errors import RunError
from polytrace.switch_agents.interface import MAX_MTU
from polytrace.switch_agents.lab.rules import Place
from polytrace.switch_agents.namespace import Namespace
from polytrace.switch_agents.netlink import Changes, Link, Netlink
from polytrace.testbed import headroom

_MTU_NOTE = re.compile(r"polytrace-\d+-mtu-(\d+)-to-(\d+)")
_OFFLOAD_NOTE = re.compile(r"polytrace-\d+-tx-was-on")


def own_mtu(link: Link) -> int:
    """The MTU that the lab itself gave an interface, whether or not it is widened now."""
    for note in filter(None, map(_MTU_NOTE.fullmatch, link.altnames)):
        if int(note[2]) == link.mtu:
            return int(note[1])
    return link.mtu


def is_adjusted(link: Link) -> bool:
    notes = _MTU_NOTE, _OFFLOAD_NOTE
    return any(note.fullmatch(name) for note in notes for name in link.altnames)


class Adjustments:
    def __init__(self, namespaces: Mapping[int, Namespace], mark_length: int) -> None:
        self._namespaces = namespaces
        self._mark_length = mark_length
        self._adjusted: set[Place] = set()
        self._without_offload: set[Place] = set()

    def apply(
        self,
        links: Mapping[Place, Link],
        widened: Collection[Place],
        without_offload: Collection[Place],
    ) -> None:
        """Widens the ports `widened`, and turns offloads off at those `without_offload`.

        Every other one of `links`, and any port that was adjusted before, is put back as it was.
        """
        noted = {place for place, link in links.items() if is_adjusted(link)}
        wanted = {*widened, *without_offload}
        self._adjusted |= wanted | noted
        for place in sorted(self._adjusted):
            extra = self._mark_length if place in widened else 0
            link, offloads = links.get(place), place not in without_offload
            is_settled = link is not None and link.mtu == min(own_mtu(link) + extra, MAX_MTU)
            if (
                not is_settled
                or place not in wanted
                or offloads == (place in self._without_offload)
            ):
                self._adjust(place, extra, offloads)
            if place not in wanted:
                self._adjusted.remove(place)

    def _adjust(self, place: Place, extra: int, offloads: bool) -> None:
        namespace = self._namespaces[place.namespace]
        name = f"interface {place.ifindex}"
        for last_try in (False, True):
            try:
                with namespace.entered(), closing(Changes()) as changes:
                    # Read afresh: the lab may have set another MTU since the survey.
                    if (link := namespace.netlink.link(place.ifindex)) is None:
                        return
                    name = link.name
                    _set_room(namespace.netlink, link, extra, changes)
                    _set_offload(namespace.netlink, link, offloads)
                break
            except (OSError, RunError) as error:
                # The lab may have deleted or renamed it meanwhile.
                if last_try:
                    raise RunError(f"cannot adjust {name}: {error}") from None
        (self._without_offload.discard if offloads else self._without_offload.add)(place)


def _set_room(netlink: Netlink, link: Link, extra: int, changes: Changes) -> None:
    own = own_mtu(link)
    wanted = min(own + extra, MAX_MTU)
    note = f"polytrace-{link.ifindex}-mtu-{own}-to-{wanted}" if wanted != own else None
    if note and note not in link.altnames:
        netlink.add_altname(link.ifindex, note)
    if wanted != link.mtu:
        netlink.set_mtu(link.ifindex, wanted)
        # Netlink has no compare-and-set, so an MTU that the lab set just before is put back.
        mtus = [link.mtu, *(mtu for mtu, _ in groupby(changes.take_mtus(link.ifindex)))]
        if mtus[-1] == wanted and mtus[-2] != link.mtu:
            netlink.set_mtu(link.ifindex, mtus[-2])
    for name in filter(_MTU_NOTE.fullmatch, link.altnames):
        if name != note:
            netlink.delete_altname(link.ifindex, name)


def _set_offload(netlink: Netlink, link: Link, on: bool) -> None:
    note = next(filter(_OFFLOAD_NOTE.fullmatch, link.altnames), None)
    if on and note:
        headroom.set_checksum_offload(link.name, on=True)
        netlink.delete_altname(link.ifindex, note)
    elif not on and headroom.offloads_checksums(link.name):
        if not note:
            netlink.add_altname(link.ifindex, f"polytrace-{link.ifindex}-tx-was-on")
        headroom.set_checksum_offload(link.name, on=False)
