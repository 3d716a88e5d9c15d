"""What a lab calls its nodes. All else about them is learned from the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class NamedNode:
    """A node as its lab names it, with a path to its network `namespace`.

    `interfaces` tell apart the nodes that share a namespace. `stated_id` is whatever the lab gave
    as its switch_id, and `address` is the one to send probes to. Where a lab does not say what a
    node is, `is_switch` is None.
    """

    name: str
    namespace: str
    is_switch: bool | None = False
    interfaces: frozenset[str] = frozenset()
    stated_id: object = None
    dpid: int | None = None
    label: str | None = None
    address: str | None = None
    marks_itself: bool = False

    @property
    def title(self) -> str:
        return (
            f"{self.name} ({self.label})" if self.label not in (None, "", self.name) else self.name
        )


class NodeNames(Protocol):
    """Names a lab's nodes. `trace`, the shell, the plugin and `attach` differ only in this."""

    home: str
    """A path to the namespace that the lab was started from. It is not the lab's own."""
    openvswitch_folder: str | None
    """Where Open vSwitch keeps its sockets, if its tools would not find them by themselves."""

    def nodes(self) -> Sequence[NamedNode]:
        """The nodes that the lab has now. It is called many times a second, from any thread."""
