"""A fault tree as its file gives it. The net that is solved is built from it, and a drawing shows it as it is.

Events and gates share one set of names, and params have another. Expressions are text in the model language.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from spn.errors import Position, shorten
from spn.expr.syntax import Formula, parse
from spn.spec.document import spelling

# The param that holds the mission time.
MISSION_TIME = "t"
# The law of an event that is set to true or false, under the key `value`.
HOUSE = "house"


@dataclass(frozen=True)
class Event:
    """A basic event. `law` is `HOUSE` or a block of the library's `events/`, and `arguments` are for its params."""

    law: str
    arguments: dict[str, str]
    position: Position
    label: str = ""
    # The factor of its failure rate while it is a spare that is not in use.
    dormancy: str = "1"


@dataclass(frozen=True)
class Gate:
    """The static kinds are and, or, not, nand, nor, xor, iff, imply, atleast and cardinality. A reader may add others.

    `arguments` has the numbers that the kind takes: `min` for atleast, and `min` and `max` for cardinality. A gate
    that `is_nested` is a formula within another, and its name is not from the file.
    """

    kind: str
    inputs: tuple[str, ...]
    position: Position
    arguments: dict[str, str] = field(default_factory=dict)
    label: str = ""
    is_nested: bool = False


@dataclass(frozen=True)
class Deviate:
    """The law of an uncertain param, with the name and the arguments that it has in the Open-PSA format."""

    law: str
    arguments: tuple[str, ...]


@dataclass(frozen=True)
class TreeParam:
    """With a `deviate`, the value is its mean."""

    value: str
    position: Position
    deviate: Deviate | None = None


@dataclass(frozen=True)
class FaultTree:
    name: str
    tops: tuple[str, ...]
    gates: dict[str, Gate]
    events: dict[str, Event]
    # Among them is `MISSION_TIME`.
    params: dict[str, TreeParam]
    position: Position
    # The events that have a param `mu` which must stay 0, each with a dynamic gate above it.
    unrepaired: dict[str, str] = field(default_factory=dict)

    def requirements(self) -> Iterator[Formula]:
        """A dynamic gate has no meaning once an input is repaired. A converted tree leaves that to its author."""
        for event, gate in self.unrepaired.items():
            formula = parse(f"{spelling(event)}.mu == 0", self.events[event].position)
            yield replace(
                formula, text=f"{formula.text}, as there is no repair under the dynamic gate '{shorten(gate)}'"
            )
