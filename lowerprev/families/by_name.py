"""Match labelled data, and other distributions, to a family's inputs by their names at every depth.

An input u in a group g may be labelled "g.u" or "u", or be found under "u" within the value "g".
The coordinates of a vector t are "t[0]", "t[1]" and so on, or the columns of the value "t".
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from lowerprev import labels
from lowerprev.errors import InputError
from lowerprev.families.base import Family
from lowerprev.families.independent import Independent, constants
from lowerprev.validation import matching, name_key

Labelled = Sequence[tuple[Any, Any]]


class _Input(NamedTuple):
    """An input, a group or a constant. It is `named` if the user chose the last of its `labels`."""

    labels: list[Any]
    named: bool
    part: Family | float | None


class Arranged(NamedTuple):
    """The values for each column of a family's points; None for a constant that has none.

    `unplaced` are the labels that had to be taken by their position.
    """

    family: Family
    columns: list[Any]
    unplaced: list[Any]

    @property
    def inputs(self) -> list[Any]:
        """The values for the columns that are not constant."""
        return [values for j, values in enumerate(self.columns) if j not in constants(self.family)]


def by_input(
    subject: str,
    labelled: Labelled,
    family: Family,
    read: Callable[[Any], Labelled | None] = labels.columns,
) -> Arranged | None:
    """Labelled values in the family's order; None if no name can place any of them.

    `read` gives the labels within the value of a group. Labels that fit no input are passed over.
    """
    found = [label for label, _ in labelled]
    wanted = list(_sought(family, found))
    places = [_place(subject, found, each) for each in wanted]
    if len({*places} - {None}) < len(places) - places.count(None):
        twice = next(found[j] for j in places if j is not None and places.count(j) > 1)
        raise InputError(
            f"{subject} has the label {twice!r}, which fits two inputs. Label each with its group, "
            f"as in {[each.labels[0] for each in wanted]}."
        )
    missing = [k for k, j in enumerate(places) if j is None and not _is_constant(wanted[k])]
    by_a_name = any(each.named and j is not None for each, j in zip(wanted, places, strict=True))
    if missing and not by_a_name and not (isinstance(family, Independent) and family.named):
        return None
    # Inputs that have no name take what the others leave, if that is just enough.
    left = [j for j in range(len(found)) if j not in places] if missing else []
    named = [k for k in missing if wanted[k].named]
    if named or len(left) != len(missing):
        raise _no_label(subject, found, wanted[(named or missing)[0]], wanted)
    for k, j in zip(missing, left, strict=True):
        places[k] = j

    arranged = Arranged(family, [], [found[j] for j in left])
    for each, place in zip(wanted, places, strict=True):
        values = None if place is None else labelled[place][1]
        if isinstance(each.part, Family) and each.part.dim:
            inner = _within(f"{subject}[{each.labels[0]!r}]", values, each.part, read)
            arranged.columns.extend(inner.columns)
            arranged.unplaced.extend(inner.unplaced)
        else:
            arranged.columns.append(values)
    return arranged


def has_names(family: Family) -> bool:
    """Whether the user has named any of the inputs that are not constant."""
    return any(_paths(family))


def require_same_order(subject: str, other: Family, family: Family, *, whole: bool = False) -> None:
    """Refuse a distribution that has one of the family's names for another input.

    With `whole`, it must not call any input by another name either.
    """
    theirs, ours = _paths(other), _paths(family)

    def agree(row: int, own: list[str], its: list[str]) -> bool:
        for name in own:
            rows = {j for j, path in enumerate(theirs) if matching(path, name)}
            if rows and row not in rows:
                return False
        if not (whole and own and its):
            return True
        return name_key(own[-1]) in map(name_key, its) or name_key(its[-1]) in map(name_key, own)

    if not all(agree(row, *pair) for row, pair in enumerate(zip(ours, theirs, strict=False))):
        raise InputError(
            f"{subject} lists the inputs as {[*map('.'.join, theirs)]}, and the family as "
            f"{[*map('.'.join, ours)]}. Use one order, and the same names."
        )


def _paths(family: Family) -> list[list[str]]:
    """For each row of the state, the names that the user gave it and the groups around it."""
    if not isinstance(family, Independent):
        return [[] for _ in range(family.width)]
    return [
        [name, *path] if name in family.names else path
        for name, part in family.inputs.items()
        for path in _paths(part)
    ]


def _sought(family: Family, found: list[Any], group: str = "") -> Iterator[_Input]:
    """The inputs to look for among the labels `found`. A group that is not there is opened."""
    if not isinstance(family, Independent):
        for j in range(family.width):
            yield _Input([f"{group}[{j}]"] if group else [f"x{j}", j], False, None)
        return
    for name, part in family.stated.items():
        named = name in family.names
        spellings: list[Any] = [f"{group}.{name}"] if group else []
        if named or not group:
            spellings.append(name)
        if not (named or group) and name in family.inputs:
            spellings.append([*family.inputs].index(name))
        is_there = any(matching(found, spelling) for spelling in spellings)
        if isinstance(part, Family) and part.dim and not is_there:
            yield from _sought(part, found, spellings[0])
        else:
            yield _Input(spellings, named, part)


def _place(subject: str, found: list[Any], wanted: _Input) -> int | None:
    for spelling in wanted.labels:
        places = matching(found, spelling)
        if len(places) > 1:
            raise _no_label(subject, found, wanted, [wanted])
        if places:
            return places[0]
    return None


def _within(
    subject: str, values: Any, family: Family, read: Callable[[Any], Labelled | None]
) -> Arranged:
    """The columns of a group or a vector, from the one value that was given for it."""
    labelled = read(values)
    if labelled and (arranged := by_input(subject, labelled, family, read)):
        return arranged
    columns = [column for _, column in labelled] if labelled else labels.split(values)
    if family.width == 1 and len(columns) != family.dim:
        columns = [columns[0] if len(columns) == 1 else values]
    if len(columns) == family.width:
        for j in constants(family):
            columns.insert(j, None)
    if len(columns) != family.dim:
        raise InputError(f"{subject} must have {family.width} columns, and has {len(columns)}.")
    return Arranged(family, columns, [label for label, _ in labelled or ()])


def _is_constant(wanted: _Input) -> bool:
    return isinstance(wanted.part, float)


def _no_label(subject: str, found: list[Any], missing: _Input, wanted: list[_Input]) -> InputError:
    names = [each.labels[-1 if each.named else 0] for each in (missing, *wanted)]
    return InputError(
        f"{subject} must have the label {names[0]!r} once, and has {found[:30]}. Rename them to "
        f"{names[1:]}, or pass a plain array in that order."
    )
