"""Where each place's token count lies among the bits of a key."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import accumulate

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

    def tokens(self, keys: Words, place: int) -> Ints:
        word, shift = divmod(self.offsets[place], 64)
        bits = keys[:, word] >> np.uint64(shift)
        if shift + self.widths[place] > 64:
            bits |= keys[:, word + 1] << np.uint64(64 - shift)
        return (bits & np.uint64((1 << self.widths[place]) - 1)).view(np.int64)

    def unpack(self, keys: Words) -> Ints:
        """One row of token counts for each key."""
        markings = np.empty((len(keys), len(self.widths)), dtype=np.int64)
        for place in range(len(self.widths)):
            markings[:, place] = self.tokens(keys, place)
        return markings

    def widen(self, keys: Words, place: int, width: int) -> tuple[Layout, Words]:
        """The layout with a wider field for the place, and the keys in that layout."""
        wider = Layout([*self.widths[:place], width, *self.widths[place + 1 :]])
        gap = np.uint64(width - self.widths[place])
        word, shift = divmod(self.offsets[place] + self.widths[place], 64)
        moved = np.zeros((len(keys), wider.words), dtype=np.uint64)
        moved[:, : self.words] = keys
        if word < self.words:
            staying = moved[:, word] & np.uint64((1 << shift) - 1)
            moved[:, word] ^= staying
            carried = moved[:, word:-1] >> (np.uint64(64) - gap)
            moved[:, word:] <<= gap
            moved[:, word + 1 :] |= carried
            moved[:, word] |= staying
        return wider, moved
