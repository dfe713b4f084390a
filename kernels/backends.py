"""Choosing a back end, and compiling the Numba one once for all ranks and all runs."""

from __future__ import annotations

import fcntl
import getpass
import hashlib
import importlib
import importlib.util
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fracplateau.kernels import vectorised
from fracplateau.kernels.elements import Element
from fracplateau.kernels.pair_rules import Contact
from fracplateau.kernels.pair_tables import pair_table
from fracplateau.kernels.pointwise import GraphKernel
from fracplateau.kernels.work import Backend, Blocks, CellArrays, Pairs, Strips, Tangents, Transfer


@cache
def load(name: str = "auto") -> Backend:
    """ "numpy", "numba", or with "auto" the second if it loads. Raises ImportError if "numba" does not."""
    if name == "numpy":
        return vectorised
    try:
        return _compiled()
    except ImportError as error:
        if name != "auto":
            raise
        if importlib.util.find_spec("numba"):
            print(f"fracplateau: Numba does not load, so NumPy does the work: {error}", file=sys.stderr)
        return vectorised


@cache
def _compiled() -> Any:
    import numba

    if numba.config.DISABLE_JIT:
        raise ImportError("NUMBA_DISABLE_JIT is set")
    folder = _cache_folder(numba.__version__)
    with (folder / "lock").open("w") as lock:
        # Without locks each process compiles for itself, which is safe: Numba writes aside and renames.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_SH if (folder / "ready").exists() else fcntl.LOCK_EX)
        if not (folder / "ready").exists():
            print(f"fracplateau: compiling the kernels, once, into {folder}", file=sys.stderr, flush=True)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            backend = importlib.import_module("fracplateau.kernels.compiled")
            _exercise(backend)
        finally:
            numba.config.CACHE_DIR = usual
        (folder / "ready").touch()
    return backend


def _cache_folder(numba_version: str) -> Path:
    """The first folder that can be written. Its name changes with all that the machine code depends on."""
    from llvmlite import binding

    here = Path(__file__).parent
    digest = hashlib.sha256(f"{here} {sys.version} {numba_version}".encode())
    digest.update(binding.get_host_cpu_features().flatten().encode())
    for source in sorted(
        [*here.glob("compiled/*.py"), *(here / f"{n}.py" for n in ("work", "pair_tables", "shells"))]
    ):
        digest.update(source.read_bytes() + str(source.stat().st_mtime).encode())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("FRACPLATEAU_CACHE") or None, f"{home}/fracplateau"):
        with suppress(OSError, TypeError):
            folder = Path(root) / digest.hexdigest()[:16]  # type: ignore[arg-type]
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "lock").touch()
            return folder
    # Cached code is run, so in a public place only a folder that is ours alone will do.
    with suppress(OSError, KeyError):
        folder = Path(tempfile.gettempdir()) / f"fracplateau-{getpass.getuser()}-{digest.hexdigest()[:16]}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="fracplateau-"))


def _exercise(backend: Any) -> None:
    """Call every loop with no work, which compiles it or loads it."""

    def none(dimensions: int, dtype: Any = float) -> np.ndarray:
        return np.zeros((0,) * dimensions, dtype=dtype)

    kernel, table = GraphKernel(2, 0.25, tolerance=1e-10), pair_table(Element(2), Contact(0), 1.5)
    pairs = Pairs(none(2, np.int32), none(2, np.uint8), none(1, np.intp), True)
    cells = CellArrays(none(3), none(2), none(1), none(2, np.intp), none(2, np.intp))
    blocks = Blocks(none(2, np.intp), none(2, np.intp), none(1, np.intp))
    for each in (kernel, kernel.in_singles()):
        backend.sum_pairs(each, table, pairs, cells, none(1), none(1), Tangents(none(1), none(1)))
        backend.sum_blocks(each, blocks, none(2), none(1), none(2), none(1))
    for dtype in (np.float64, np.float32, np.uint16):
        backend.apply_blocks(blocks, none(1, dtype), none(1), none(1))
    slots = none(2, np.int32)
    for dtype in (np.float64, np.float32):
        matrices = backend.pack(none(3), slots, dtype)
        backend.carry(Transfer(slots, slots, slots, slots, matrices), none(1), True)
    strips = Strips(none(1, np.intp), none(1, np.int32), none(1, np.uint8), True)
    backend.fill_strips(strips, none(1, np.intp), none(1), 1.0, none(1, np.float32))
    backend.apply_strips(strips, none(1, np.float32), none(1), none(1))
    for integers in (np.int32, np.int64):
        backend.add_at(none(1), none(1, integers), none(1))
        backend.take_scaled(none(1), none(1, integers), 1.0, none(1))
    backend.find_skeletons(
        np.zeros((3, 1, 1)), np.ones((1, 1), dtype=bool), np.zeros((1, 1), dtype=bool), 1e-3
    )
