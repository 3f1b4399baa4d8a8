"""Where each place's token count lies among the bits of a key."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from spn.arrays import Ints, Words


class Layout:
    """Places lie side by side in their order, each as wide as its largest count so far."""

    def __init__(self, widths: Iterable[int]) -> None:
        self.widths = list(widths)
        *self.offsets, self.bits = accumulate(self.widths, initial=0)
        self.words = (self.bits + 63) // 64

    def pack(self, marking: Sequence[int]) -> Words:
        bits = sum(int(tokens) << offset for tokens, offset in zip(marking, self.offsets, strict=True))
        return np.frombuffer(bits.to_bytes(8 * self.words, "little"), dtype="<u8").astype(np.uint64)

    def mask(self, places: Iterable[int]) -> Words:
        bits = sum(((1 << self.widths[place]) - 1) << self.offsets[place] for place in places)
        return np.frombuffer(bits.to_bytes(8 * self.words, "little"), dtype="<u8").astype(np.uint64)

    def tokens(self, keys: Words, place: int) -> Ints:
        return _read(keys, self.offsets[place], self.widths[place]).view(np.int64)

    def unpack(self, keys: Words) -> Ints:
        """One row of token counts for each key."""
        markings = np.empty((len(keys), len(self.widths)), dtype=np.int64)
        for place in range(len(self.widths)):
            markings[:, place] = self.tokens(keys, place)
        return markings

    def combinations(self, places: Sequence[int]) -> Words:
        """A key for each way to fill the fields of these places, with all others empty."""
        keys = np.zeros((1, self.words), dtype=np.uint64)
        for place in reversed(places):
            for bit in range(self.offsets[place], self.offsets[place] + self.widths[place]):
                with_bit = keys.copy()
                with_bit[:, bit // 64] |= np.uint64(1 << bit % 64)
                keys = np.concatenate((keys, with_bit))
        return keys

    def combination_of(self, keys: Words, places: Sequence[int]) -> Ints:
        """For each key, the row of `combinations` that has the same tokens in these places."""
        rows = np.zeros(len(keys), dtype=np.int64)
        for place in places:
            rows <<= self.widths[place]
            rows |= self.tokens(keys, place)
        return rows

    def widen(self, keys: Words, places: Sequence[int], width: int) -> tuple[Layout, Words]:
        """The layout with wider fields for the places, which are in order, and the keys in that layout."""
        widths = list(self.widths)
        for place in places:
            widths[place] = width
        wider = Layout(widths)
        moved = np.zeros((len(keys), wider.words), dtype=np.uint64)
        # Between two widened places, the bits move as one stretch.
        for first, last in pairwise(sorted({0, *(place + 1 for place in places), len(widths)})):
            end = self.offsets[last - 1] + self.widths[last - 1]
            for offset in range(self.offsets[first], end, 64):
                bits = _read(keys, offset, min(64, end - offset))
                word, shift = divmod(offset + wider.offsets[first] - self.offsets[first], 64)
                moved[:, word] |= bits << np.uint64(shift)
                if shift and word + 1 < wider.words:
                    moved[:, word + 1] |= bits >> np.uint64(64 - shift)
        return wider, moved


def _read(keys: Words, offset: int, width: int) -> Words:
    word, shift = divmod(offset, 64)
    bits = keys[:, word] >> np.uint64(shift)
    if shift + width > 64:
        bits |= keys[:, word + 1] << np.uint64(64 - shift)
    return bits & np.uint64((1 << width) - 1)
