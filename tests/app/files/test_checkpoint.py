import fcntl
from dataclasses import asdict, replace

import h5py
import numpy as np
import pytest

from fracplateau.errors import InputError
from fracplateau.files.checkpoint import Checkpoint, Earlier, read_checkpoint, write_checkpoint

STATE = Checkpoint("abc", 2, np.linspace(0, 1, 500), [2.0, 1.0], [9], {"g": "sign(x)", "mesh": "Ω.msh"})


@pytest.mark.parametrize(
    "state",
    [
        STATE,
        replace(STATE, energies=[], ksp_iterations=[], options={}),
        replace(STATE, earlier=Earlier(bytes(range(256)) + bytes(3), np.zeros((0, 2)))),
    ],
)
def test_round_trip(tmp_path, state):
    write_checkpoint(tmp_path, state)
    np.testing.assert_equal(asdict(read_checkpoint(tmp_path)), asdict(state))


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path, full_disk):
    write_checkpoint(tmp_path, STATE)
    with full_disk(1000), pytest.raises(OSError):
        write_checkpoint(tmp_path, replace(STATE, level=3))
    assert read_checkpoint(tmp_path).level == 2
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.h5"]


def test_a_viewer_that_locks_the_file_is_not_in_the_way(tmp_path):
    write_checkpoint(tmp_path, STATE)
    with open(tmp_path / "checkpoint.h5", "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert read_checkpoint(tmp_path).level == 2
        write_checkpoint(tmp_path, replace(STATE, level=3))
        assert read_checkpoint(tmp_path).level == 3


def flip_a_value(data):
    at = data.index(STATE.u[100:102].tobytes())
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[: len(data) // 2], flip_a_value])
def test_damage_is_named(tmp_path, damage):
    write_checkpoint(tmp_path, STATE)
    path = tmp_path / "checkpoint.h5"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="checkpoint.h5 is damaged"):
        read_checkpoint(tmp_path)


def test_missing_and_newer_files_are_named(tmp_path):
    with pytest.raises(InputError, match="no checkpoint found"):
        read_checkpoint(tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5", "w") as file:
        file.attrs["format_version"] = 5
    with pytest.raises(InputError, match="format version 5.*upgrade"):
        read_checkpoint(tmp_path)
