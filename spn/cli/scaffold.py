"""`spn new`: a working study to start from."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from spn.errors import ModelError, Position
from spn.spec import library

STARTER = library.ROOT / "examples" / "starter"


def write_starter(folder: Path) -> list[str]:
    """Write all the files or none, and overwrite nothing. Gives their names."""
    sources = sorted(STARTER.glob("*.yaml"))
    written: list[Path] = []
    try:
        if taken := [source.name for source in sources if os.path.lexists(folder / source.name)]:
            raise ModelError(
                f"'{taken[0]}' is there already", "Choose a new or an empty folder.", Position(str(folder))
            )
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            written.append(folder / source.name)
            shutil.copyfile(source, written[-1])
    except BaseException as error:
        for path in written:
            path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            cure = "Choose a folder that you may write to."
            raise ModelError(f"cannot write there: {error.strerror}", cure, Position(str(folder))) from None
        raise
    return [source.name for source in sources]
