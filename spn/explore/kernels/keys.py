"""Markings as keys: token counts packed into 64-bit words, found again by open addressing."""

from __future__ import annotations

from typing import Any

import numpy as np

from spn.arrays import Indices, Words
from spn.jit import inlined, lean_kernel

EMPTY = -1
# Numba makes a float of a signed and an unsigned integer together, so bit operations cast explicitly.
unsigned: Any = np.uint64
signed: Any = np.int64


@inlined
def read_bits(key: Words, offset: int, width: int) -> int:
    """A field of at most 63 bits, which may straddle two words."""
    word, shift = offset >> 6, offset & 63
    bits = key[word] >> unsigned(shift)
    if shift + width > 64:
        bits |= key[word + 1] << unsigned(64 - shift)
    return int(signed(bits & ((unsigned(1) << unsigned(width)) - unsigned(1))))


@inlined
def flip_bits(key: Words, offset: int, width: int, bits: int) -> None:
    word, shift = offset >> 6, offset & 63
    key[word] ^= unsigned(bits) << unsigned(shift)
    if shift + width > 64:
        key[word + 1] ^= unsigned(bits) >> unsigned(64 - shift)


@inlined
def copy_key(source: Words, target: Words) -> None:
    target[0] = source[0]
    for word in range(1, len(source)):
        target[word] = source[word]


@inlined
def scramble(key: Words) -> int:
    """A hash of 53 bits."""
    mixed = unsigned(0x2545F4914F6CDD1D)
    for word in range(len(key)):
        mixed = (mixed ^ key[word]) * unsigned(0x9E3779B97F4A7C15)
        mixed ^= mixed >> unsigned(32)
    return int(signed((mixed * unsigned(0xD6E8FEB86659FD93)) >> unsigned(11)))


@inlined
def probe(keys: Words, slots: Indices, key: Words) -> int:
    """The slot that holds the key's row in `keys`, or the empty one where it belongs."""
    mask = len(slots) - 1
    slot = (scramble(key) >> 21) & mask
    while slots[slot] != EMPTY:
        row, word = slots[slot], 0
        while word < len(key) and keys[row, word] == key[word]:
            word += 1
        if word == len(key):
            break
        slot = (slot + 1) & mask
    return slot


@lean_kernel
def index_keys(keys: Words, slots: Indices, first: int, last: int) -> None:
    for row in range(first, last):
        slots[probe(keys, slots, keys[row])] = row
