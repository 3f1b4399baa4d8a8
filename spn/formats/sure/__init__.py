"""The input language of NASA's SURE, with WinSURE's defaults."""

from spn.formats.sure.program import Program, read_program
from spn.formats.sure.structure import Point

__all__ = ["Point", "Program", "read_program"]
