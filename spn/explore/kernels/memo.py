"""Remembers where firings led. Those that can touch only a few places end alike wherever these hold the same tokens."""

from __future__ import annotations

from typing import NamedTuple

from spn.arrays import Floats, Indices, Ints, Words
from spn.explore.kernels.keys import EMPTY, signed, unsigned
from spn.jit import inlined, subroutine

# Entries of `Memo.counts`.
USED, CREDIT = range(2)
# A head holds the scope plus 1, the number of outcomes and the place of the first, in fields of this many bits.
_FIELD = 21
_FIELD_MASK = 2**_FIELD - 1


class Arrivals(NamedTuple):
    """Where markings lead, and at what rates."""

    keys: Words
    # The gate that fired; `survey` makes it a label as in `Rows`. Below 0, the rate goes to the tally -1 - gate.
    gates: Indices
    rates: Floats
    hashes: Ints
    # For each marking surveyed, its first entry.
    starts: Indices


class Memo(NamedTuple):
    """A scope is a row of `masks`, which has the bits of its places. A new entry drives out the one in its slot."""

    # For each gate the scope of the burst after it, and that of its whole step, the burst included; or EMPTY.
    bursts: Indices
    steps: Indices
    masks: Words
    # For each slot: the head, and then the key within the scope.
    slots: Words
    # For each outcome: the bits that flip, and the gate and rate as in `Arrivals`.
    flips: Words
    gates: Indices
    rates: Floats
    counts: Ints


@inlined
def _slot(memo: Memo, scope: int, key: Words) -> int:
    mixed = ((key[0] & memo.masks[scope, 0]) ^ unsigned(scope) << unsigned(57)) * unsigned(0x9E3779B97F4A7C15)
    for word in range(1, len(key)):
        mixed = (mixed ^ mixed >> unsigned(32) ^ key[word] & memo.masks[scope, word]) * unsigned(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> unsigned(32)) * unsigned(0xD6E8FEB86659FD93)
    return int(signed(mixed >> unsigned(40))) & (len(memo.slots) - 1)


@inlined
def _restore(memo: Memo, outcome: int, key: Words, arrivals: Arrivals, at: int) -> None:
    arrivals.keys[at, 0] = key[0] ^ memo.flips[outcome, 0]
    for word in range(1, len(key)):
        arrivals.keys[at, word] = key[word] ^ memo.flips[outcome, word]
    arrivals.gates[at], arrivals.rates[at] = memo.gates[outcome], memo.rates[outcome]


@inlined
def recall(memo: Memo, scope: int, key: Words, arrivals: Arrivals, count: int, room: int) -> int:
    """Append the outcomes from this key. Gives the new number of arrivals; EMPTY if unknown or beyond the room."""
    slot = _slot(memo, scope, key)
    head = signed(memo.slots[slot, 0])
    differs = memo.slots[slot, 1] ^ key[0] & memo.masks[scope, 0]
    for word in range(1, len(key)):
        differs |= memo.slots[slot, 1 + word] ^ key[word] & memo.masks[scope, word]
    first, outcomes = head & _FIELD_MASK, head >> _FIELD & _FIELD_MASK
    if differs or head >> 2 * _FIELD != scope + 1 or count + outcomes >= room:
        return EMPTY
    # Most gates have one outcome or none, and writing a needless one is cheaper than guessing which.
    _restore(memo, first, key, arrivals, count)
    for at in range(1, outcomes):
        _restore(memo, first + at, key, arrivals, count + at)
    return int(count + outcomes)


@subroutine
def remember(memo: Memo, scope: int, key: Words, arrivals: Arrivals, first: int, end: int) -> None:
    """Keep the arrivals from `first` up to `end` as the outcomes from this key. A full memo starts afresh."""
    if end - first >= len(memo.rates):
        return
    if memo.counts[USED] + end - first >= len(memo.rates):
        memo.counts[USED] = 0
        for slot in range(len(memo.slots)):
            memo.slots[slot, 0] = 0
    slot, used = _slot(memo, scope, key), memo.counts[USED]
    memo.slots[slot, 0] = ((scope + 1) << _FIELD | end - first) << _FIELD | used
    for word in range(len(key)):
        memo.slots[slot, 1 + word] = key[word] & memo.masks[scope, word]
    for at in range(first, end):
        for word in range(len(key)):
            memo.flips[used, word] = key[word] ^ arrivals.keys[at, word]
        memo.gates[used], memo.rates[used] = arrivals.gates[at], arrivals.rates[at]
        used += 1
    memo.counts[USED] = used
