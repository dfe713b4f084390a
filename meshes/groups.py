"""The groups of cells in a file, and the choice of Ω among them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fracplateau.meshes.mesh import Flags, MeshError
from fracplateau.meshes.simplices import Simplices

if TYPE_CHECKING:
    import meshio

# The cell fields in which formats and converters keep region numbers; any other field is data.
_REGION_FIELD = re.compile(
    r"gmsh:physical|\w+:(ref|tag|index|material|group_ids|zone)|cellentityids|name_to_read"
    r"|(cell_?|mesh_?)?(tag|marker|region|subdomain|material|group|label|attribute)s?(_?ids?)?",
    re.IGNORECASE,
)
_LISTED = 30


@dataclass(frozen=True)
class Group:
    """A set of cells that has a name, a number or both."""

    name: str | None
    number: int | None
    members: Flags

    def __str__(self) -> str:
        label = f"'{self.name}'" if self.name else str(self.number)
        number = f"number {self.number}, " if self.name and self.number is not None else ""
        return f"{label} ({number}{self.members.sum()} cells)"


def groups_of(contents: meshio.Mesh, simplices: Simplices) -> list[Group]:
    """The groups that hold some of the simplices."""
    # Numbers repeat across dimensions: surface 1 and curve 1 are different groups.
    numbers = {
        name: int(entry[0])
        for name, entry in contents.field_data.items()
        if np.shape(entry) == (2,) and entry[1] == simplices.points.shape[1]
    }
    groups = []
    for name, rows in contents.cell_sets.items():
        if not name.startswith("gmsh:"):
            flags = [np.zeros(len(block), dtype=bool) for block in contents.cells]
            for block, chosen in zip(flags, rows, strict=False):
                block[np.asarray([] if chosen is None else chosen, dtype=np.intp)] = True
            members = simplices.gather(flags)[:, 0]
            groups.append(Group(None if name == str(numbers.get(name)) else name, numbers.get(name), members))
    for field, by_block in contents.cell_data.items():
        if field.lower() in ("omega", "in_domain"):
            values = simplices.gather(by_block)[:, 0]
            if np.isin(values, (0, 1)).all():
                groups.append(Group("omega", None, values == 1))
    groups = [group for group in groups if group.members.any()]
    listed = {group.number for group in groups}
    names = {number: name for name, number in numbers.items()}
    return groups + [group for group in _numbered(contents, simplices, names) if group.number not in listed]


def _numbered(contents: meshio.Mesh, simplices: Simplices, names: dict[int, str]) -> list[Group]:
    """The groups that the first field of region numbers defines."""
    for field in sorted(contents.cell_data, key=lambda field: field != "gmsh:physical"):
        # meshio writes named sets to formats without them as one field "first-second" of 0, 1, ...
        sets = field.split("-") if "omega" in field.lower().split("-") else []
        if len(sets) < 2 and not _REGION_FIELD.fullmatch(field):
            continue
        tags = simplices.gather(contents.cell_data[field])[:, 0]
        if (tags != np.rint(tags)).any() or not tags.any():
            continue
        numbers = [int(tag) for tag in np.unique(tags) if tag or field != "gmsh:physical"]
        names = dict(enumerate(sets)) or names
        # MED numbers each combination of groups, and lists the names in it.
        families = getattr(contents, "cell_tags", None) or {}
        named = [
            Group(name, None, np.isin(tags, [tag for tag in families if name in families[tag]]))
            for name in sorted({name for tag in numbers for name in families.get(tag, ())})
        ]
        return named or [Group(names.get(number), number, tags == number) for number in numbers]
    return []


def choose_domain(groups: list[Group], omega: str | None, count: int) -> Flags:
    """Which of the `count` cells lie in Ω: the group asked for, else `omega`, else the only region."""
    choices = ", ".join(map(str, groups[:_LISTED])) + (", ..." if len(groups) > _LISTED else "")
    if omega is None:
        found = _matching(groups, "omega")
        if len(found) == 1:
            return found[0].members
        if all(group.members.all() for group in groups):
            return np.ones(count, dtype=bool)
        raise MeshError(
            f"the mesh has several regions, and Ω is ambiguous. "
            f"Choose it with -mesh_omega from the groups {choices}"
        )
    members = np.zeros(count, dtype=bool)
    for wanted in [omega] if _matching(groups, omega) else omega.split(","):
        found = _matching(groups, wanted)
        if len(found) != 1:
            how_many = "several groups" if found else "no group of cells"
            raise MeshError(
                f"the mesh has {how_many} called '{wanted.strip()}'. "
                + (f"Its groups are {choices}" if groups else "It has no groups, so Ω is the whole mesh")
            )
        members |= found[0].members
    return members


def _matching(groups: list[Group], wanted: str) -> list[Group]:
    wanted = wanted.strip()
    return (
        [group for group in groups if group.name == wanted]
        or [group for group in groups if group.name and group.name.strip().casefold() == wanted.casefold()]
        or [group for group in groups if group.number is not None and str(group.number) == wanted]
    )
