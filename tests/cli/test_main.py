import errno
import os
import subprocess
import sys

import pytest

from tests.sweep.worlds import simulated_losses, write_world


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (PermissionError(errno.EACCES, "Permission denied", "out"), 2, "error: out: Permission denied.\n"),
        (OSError(errno.ENOSPC, "No space left on device", "out"), 1, "error: out: No space left on device.\n"),
        (KeyError("x"), 1, "error: unexpected KeyError: 'x'. Set VINESTRESS_TRACEBACK=1 to see where.\n"),
    ],
)
def test_an_error_is_one_line_with_its_status(cli, monkeypatch, error, status, said):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("vinestress.analysis.reverse.reverse_stress", fail)
    outcome = cli("reverse", "spec.toml")
    assert (outcome.status, outcome.err) == (status, said)


def test_a_name_that_the_output_cannot_encode_is_spelt_out(tmp_path):
    write_world(tmp_path, simulated_losses(names=["三菱", "Birch"]))
    command = [sys.executable, "-m", "vinestress", "inspect", tmp_path / "returns.csv", "--kind", "log-returns"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    assert rb"\u4e09\u83f1" in done.stdout
