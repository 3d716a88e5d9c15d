"""Stands for each source and destination address by one number, so that columns can be grouped."""

import hashlib
import secrets
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from polytrace.collector.batches import Column
from polytrace.support.frames import packed_address

# This is secret, so that no sender can choose a destination with another one's key. Sources go
# without, since their keys decide an estimate that must be the same in every run.
_DESTINATION_SALT = secrets.randbits(64)
_NOT_IPV4 = np.uint64(1 << 63)


class AddressKeys(NamedTuple):
    sources: Column
    destinations: Column


def keys_of_packets(addresses: Column) -> AddressKeys:
    """`addresses` has each packet's source and destination as bytes. IPv4 stands for itself."""
    if addresses.dtype.itemsize == 8:
        both = np.ascontiguousarray(addresses).view(">u8").astype(np.uint64)
        return AddressKeys(both >> 32, both & 0xFFFFFFFF)
    halves = np.ascontiguousarray(addresses).view(">u8").reshape(-1, 4).T.astype(np.uint64)
    sources = _mixed(_mixed(halves[0]) ^ halves[1])
    destinations = _mixed(_mixed(halves[2] ^ np.uint64(_DESTINATION_SALT)) ^ halves[3])
    return AddressKeys(sources | _NOT_IPV4, destinations | _NOT_IPV4)


def source_keys(addresses: Iterable[str]) -> Column:
    """The keys that packets from these addresses have, in rising order."""
    pairs = (np.array([packed_address(address) * 2]) for address in addresses)
    keys = [keys_of_packets(pair.view(f"V{pair.itemsize}")).sources[0] for pair in pairs]
    return np.sort(np.array(keys, np.uint64))


def keys_of_names(names: list[str]) -> Column:
    """The keys of the names that a CSV file has in the place of addresses."""
    digests = {name: hashlib.blake2s(name.encode(), digest_size=8).digest() for name in set(names)}
    return np.frombuffer(b"".join(map(digests.__getitem__, names)), "<u8").astype(np.uint64)


def shuffled_keys(keys: Column) -> Column:
    """Spreads keys evenly over 32 bits. No two IPv4 addresses get the same number."""
    bits = (keys ^ keys >> 32).astype(np.uint32)
    bits = (bits ^ bits >> 16) * np.uint32(0x85EBCA6B)
    bits = (bits ^ bits >> 13) * np.uint32(0xC2B2AE35)
    shuffled: Column = (bits ^ bits >> 16).astype(np.int64)
    return shuffled


def _mixed(values: Column) -> Column:
    """SplitMix64's finaliser, as in algebra/marking.py."""
    values = (values ^ values >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ values >> 27) * np.uint64(0x94D049BB133111EB)
    mixed: Column = values ^ values >> 31
    return mixed
