"""The kinds of probe that a user can ask for, and the words that ask for them."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from polytrace.support.errors import InputError, suggestion

_NUMBERS = {"udp": socket.IPPROTO_UDP, "tcp": socket.IPPROTO_TCP, "icmp": socket.IPPROTO_ICMP}
PROTOCOLS = tuple(_NUMBERS)


@dataclass(frozen=True)
class ProbeKind:
    """A kind of probe. UDP with no `port` goes to a port that takes anything and answers nothing.

    With `ipv6` None, probes go by IPv4 if both hosts have it.
    """

    protocol: str = "udp"
    port: int | None = None
    ipv6: bool | None = None

    def __post_init__(self) -> None:
        if self.protocol not in PROTOCOLS:
            hint = suggestion(str(self.protocol), PROTOCOLS)
            raise InputError(f"a probe is udp, tcp or icmp, not {self.protocol!r}{hint}")
        if self.port is None:
            if self.protocol == "tcp":
                raise InputError("a tcp probe needs a port, as in: tcp 80")
        elif self.protocol == "icmp":
            raise InputError("an icmp probe has no port")
        elif type(self.port) is not int or not 0 < self.port < 1 << 16:
            raise InputError(f"a port is a whole number from 1 to 65535, not {self.port!r}")

    @classmethod
    def from_words(cls, words: Sequence[str]) -> "ProbeKind":
        """Reads a kind as the user types it: nothing, `icmp`, or a protocol and a port.

        The word `ipv6` anywhere asks for IPv6, and so does a 6 as in `icmp6`.
        """
        words = [word.lower() for word in words]
        ipv6 = any(word in ("ipv6", *(f"{name}6" for name in PROTOCOLS)) for word in words)
        words = [
            w[:-1] if w[:-1] in PROTOCOLS and w[-1] == "6" else w for w in words if w != "ipv6"
        ]
        if len(words) > 2:
            raise InputError(f"did not expect {words[2]!r}; a probe is written as: tcp 80")
        if len(words) == 2 and not (words[1].isdecimal() and len(words[1]) <= 5):
            raise InputError(f"a port is a whole number from 1 to 65535, not {words[1]!r}")
        protocol = words[0] if words else "udp"
        return cls(protocol, int(words[1]) if len(words) == 2 else None, ipv6 or None)

    @property
    def words(self) -> str:
        return " ".join(map(str, filter(None, (self.protocol, self.port, self.ipv6 and "ipv6"))))

    @property
    def protocol_number(self) -> int:
        return (
            socket.IPPROTO_ICMPV6
            if self.ipv6 and self.protocol == "icmp"
            else _NUMBERS[self.protocol]
        )

    def __str__(self) -> str:
        name = f"{'IPv6 ' * bool(self.ipv6)}{self.protocol.upper()} probes"
        return f"{name} to port {self.port}" if self.port else name


class ProbedFlow(NamedTuple):
    """What a user asks about: a `kind` of probe from the host `source` to a host or an address."""

    source: str
    destination: str
    kind: ProbeKind

    @classmethod
    def from_words(cls, words: Sequence[str], command: str) -> "ProbedFlow":
        if len(words) < 2:
            raise InputError(f"name two hosts, as in: {command} h1 h2")
        return cls(words[0], words[1], ProbeKind.from_words(words[2:]))
