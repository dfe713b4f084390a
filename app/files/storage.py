"""Saving a solution to a folder, and loading it again. docs/file-format.md describes the files."""

from __future__ import annotations

import json
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields
from importlib import metadata
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fracplateau.errors import InputError
from fracplateau.files import hdf5, xdmf
from fracplateau.files.atomic import Location, ensure_writable, json_text, optional_picture, write_files
from fracplateau.files.fields import field_attributes, field_datasets, read_field, with_curves_of
from fracplateau.files.summary import summarise
from fracplateau.meshes.mesh import Floats, Mesh
from fracplateau.problem import Problem
from fracplateau.solution.solution import Jump, Solution

SOLUTION_FILE = "solution.h5"
FORMAT_VERSION = 2


def write_results(
    solution: Solution,
    folder: Location,
    probes: ArrayLike | None = None,
    extra: Mapping[str, object] | None = None,
) -> None:
    """The local part of `Solution.save`."""
    folder = ensure_writable(folder)
    datasets = _datasets(solution) | xdmf.view_datasets(solution)
    contents = {
        SOLUTION_FILE: _encode(solution, datasets),
        "solution.xdmf": xdmf.describe(datasets, SOLUTION_FILE),
    }
    # Last, so that a script that waits for the summary finds the other data in place.
    contents["summary.json"] = json_text(summarise(solution, probes, extra)).encode()
    write_files({folder / name: content for name, content in contents.items()})
    with optional_picture(folder / "solution.png") as path:
        solution.plot(path)
    with optional_picture(folder / "jump.png") as path:
        if solution.mesh.dim == 2:
            solution.plot(path, "jump")


def write_solution(solution: Solution, path: Location) -> None:
    """Write the HDF5 file alone, atomically and under any name, without the copies for viewers. Local."""
    write_files({Path(path): as_bytes(solution)})


def as_bytes(solution: Solution) -> bytes:
    """The contents of that file."""
    return _encode(solution, _datasets(solution))


def load(source: Location) -> Solution:
    """The solution stored in a results folder, or in an HDF5 file of that kind. Local.

    Its `exterior_datum` is restored if g was a number or an expression.
    """
    path = Path(source)
    if path.suffix == ".xdmf":
        path = path.with_suffix(".h5")
    elif path.is_dir() or not (path.suffix or path.exists()):
        path = path / SOLUTION_FILE
    return read_solution(path)


def read_solution(path: Path, contents: bytes | None = None) -> Solution:
    """From an HDF5 file, or from `contents` that were found in that file."""
    with hdf5.reading(path, "solution", FORMAT_VERSION, contents) as file:
        points, cells, in_domain = (file["mesh"][name][()] for name in ("points", "cells", "in_domain"))
        mesh = Mesh(points, cells, in_domain, radial=int(file.attrs.get("radial", 0)) or None)
        field = read_field(file, mesh) if "degree" in file.attrs else None
        solution = Solution(
            mesh=mesh if field is None else with_curves_of(mesh, field),
            u=file["u"][()],
            s=float(file.attrs["s"]),
            converged=bool(file.attrs["converged"]),
            energies=file["history/energies"][()].tolist(),
            ksp_iterations=file["history/ksp_iterations"][()].tolist(),
            jump=Jump(**{part.name: file["jump"][part.name][()] for part in fields(Jump)}),
            seconds=json.loads(file.attrs["seconds"]),
            options=json.loads(file.attrs["options"]),
            field=field,
            errors=dict(json.loads(file.attrs.get("errors", "{}"))),
            warnings=list(json.loads(file.attrs.get("warnings", "[]"))),
        )
        if solution.u.shape != (len(solution.mesh.points),):
            raise ValueError(f"u has the shape {solution.u.shape}, for {len(solution.mesh.points)} points")
        solution.exterior_datum = _stored_datum(solution)
    return solution


def _datasets(solution: Solution) -> dict[str, np.ndarray]:
    return {
        "mesh/points": solution.mesh.points,
        "mesh/cells": solution.mesh.cells.astype(np.int64),
        "mesh/in_domain": solution.mesh.in_domain,
        "u": np.asarray(solution.u, dtype=float),
        **hdf5.history(solution.energies, solution.ksp_iterations),
        **{f"jump/{part.name}": getattr(solution.jump, part.name) for part in fields(Jump)},
        **(field_datasets(solution.field) if solution.field else {}),
    }


def _encode(solution: Solution, datasets: Mapping[str, np.ndarray]) -> bytes:
    versions = {"python": platform.python_version()}
    for package in ("fracplateau", "numpy", "scipy", "petsc4py", "slepc4py", "mpi4py", "h5py"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    as_text = {"options": solution.options, "seconds": solution.seconds, "versions": versions}
    attributes: dict[str, object] = {name: json_text(value) for name, value in as_text.items()}
    attributes |= {"s": float(solution.s), "converged": int(solution.converged)}
    if solution.errors:
        # Not strict JSON, which would lose an infinite estimate.
        attributes["errors"] = json.dumps({name: float(value) for name, value in solution.errors.items()})
    if solution.warnings:
        attributes["warnings"] = json_text(solution.warnings)
    if solution.field:
        attributes |= field_attributes(solution.field)
    if solution.mesh.radial:
        attributes["radial"] = solution.mesh.radial
    # The oldest version that can hold the solution, so that earlier releases open what they can.
    return hdf5.encode(FORMAT_VERSION if solution.field or solution.mesh.radial else 1, datasets, attributes)


def _stored_datum(solution: Solution) -> Callable[[Floats], Floats] | None:
    options = solution.options
    try:
        return Problem(
            solution.mesh,
            solution.s,
            g=options["g"],
            cutoff=float(options["g_cutoff"]) if "g_cutoff" in options else None,
            cutoff_width=float(options.get("g_cutoff_width", 0.0)),
        ).exterior_datum
    except (KeyError, InputError):
        # g was a Python function or a field of the mesh file: only its nodal values are stored.
        return None
