"""One network namespace, held open, with the sockets that read it and hear of its changes."""

import os
from contextlib import AbstractContextManager, ExitStack, closing

from polytrace.support.namespaces import entered_network
from polytrace.switch_agents.claims import Claims
from polytrace.switch_agents.netlink import (
    ADDRESSES_AND_FORWARDING,
    LINKS_AND_FILTERS,
    ROUTES,
    Changes,
    Netlink,
)


class Namespace:
    def __init__(self, path: str = "/proc/thread-self/ns/net", hears_routes: bool = False) -> None:
        with ExitStack() as opened:
            self.descriptor = os.open(path, os.O_RDONLY)
            opened.callback(os.close, self.descriptor)
            self.inode = os.fstat(self.descriptor).st_ino
            with self.entered():
                self.netlink = opened.enter_context(closing(Netlink()))
                groups = LINKS_AND_FILTERS | ADDRESSES_AND_FORWARDING | ROUTES * hears_routes
                self.changes = opened.enter_context(closing(Changes(groups)))
                self.claims = opened.enter_context(closing(Claims()))
            self._opened = opened.pop_all()

    def entered(self) -> AbstractContextManager[None]:
        return entered_network(f"/proc/self/fd/{self.descriptor}")

    def close(self) -> None:
        self._opened.close()
