"""What only a process of its own can show."""

import os
import select
import signal
import struct
import subprocess
import sys

import pytest

from tests.support.command import UNIT, write

SPN = [sys.executable, "-m", "spn"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal and signals")


@pytest.mark.parametrize(("arguments", "status"), [(["--help"], 0), (["solve", "model.yaml"], 2)])
def test_help_and_a_syntax_error_do_not_import_numba(tmp_path, arguments, status):
    write(tmp_path, UNIT + "define: {x: 1 +}")
    traced = [sys.executable, "-X", "importtime", *SPN[1:], *arguments]
    done = subprocess.run(traced, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == status
    assert "click" in done.stderr
    assert "numba" not in done.stderr and "Traceback" not in done.stderr


@posix
def test_progress_fits_the_terminal_and_ctrl_c_ends_a_kernel(tmp_path):
    import fcntl
    import termios

    # Each state costs thousands of vanishing markings, so the work is long and needs little memory.
    text = """
    places: {queue: 0, chores: 0}
    transitions:
      arrive: {out: {queue: 1, chores: 5000}, rate: 1}
      work: {in: chores, weight: 1}
    """
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 20, 0, 0))
    with subprocess.Popen([*SPN, "solve", write(tmp_path, text)], stdout=subprocess.PIPE, stderr=terminal) as process:
        try:
            shown = b""
            while b"Exploring" not in shown:
                assert select.select([screen], [], [], 120)[0], shown
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(10) == 130
            assert process.stdout.read() == b""
            while select.select([screen], [], [], 0.1)[0]:
                shown += os.read(screen, 4096)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert b"Interrupted" in shown and b"Traceback" not in shown
    assert all(len(line) < 20 for line in shown.split(b"\r") if line.startswith(b"["))
