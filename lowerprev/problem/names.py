"""Match a model's parameters to the inputs of a family by name, before any run."""

import difflib
import inspect
from collections.abc import Iterator
from dataclasses import replace

from lowerprev.errors import InputError
from lowerprev.families import Family, Independent
from lowerprev.problem.calls import Gamble
from lowerprev.problem.events import each_function, each_model, functions, models
from lowerprev.running.model import Matched, Model
from lowerprev.running.outputs import Columns, Derived
from lowerprev.running.solver import Solver
from lowerprev.running.values import several_outputs


def takes_names(model: object) -> bool:
    """Whether the model has been marked by `named`."""
    return getattr(model, "_takes_names", False) is True


def matched(gamble: Gamble, family: Family, *, needs_all: bool = True) -> Gamble:
    """The gamble as a function of the points. With `needs_all` it must take every input.

    The limit states of a system need only take all the inputs between them.
    """
    by_name = [model for model in models(gamble) if takes_names(model)]
    if not isinstance(family, Independent):
        # A table of runs by hand can have columns without names.
        if not all(Model(model).by_hand for model in by_name):
            raise InputError(
                "The model takes its inputs by name, and the family has none. Name them, as in "
                "Independent(load=family)."
            )
        return _with_known_outputs(gamble) if by_name else gamble
    if by_name:
        new = {id(model): Matched(model, _columns(model, family)) for model in by_name}
        gamble = each_model(gamble, lambda model: new.get(id(model), model))
    if any(_with_inputs(function, family) is not function for function in functions(gamble)):
        gamble = each_function(gamble, lambda function: _with_inputs(function, family))
    if not by_name:
        return gamble
    # One family serves all questions about a model's outputs, so `idle_inputs` only tells of those.
    derived = [f for f in functions(_with_known_outputs(gamble)) if isinstance(f, Derived)]
    if derived and not any(function.outputs for function in derived):
        raise InputError(
            "The gamble takes none of the model's outputs, so its runs would be wasted. Give its "
            "function a parameter for each output that it needs; one number is called `value`."
        )
    if needs_all and not derived and (left := _not_taken(gamble, family)):
        word = _word(by_name[0])
        ignore = " To ignore it, let the model take **others." if word == "parameter" else ""
        raise InputError(
            f"The model does not take the input {left[0]!r}. Add it to the model's {word}s, or "
            "remove it from the family. If only the limit state needs it, write that as "
            f"model.then(function of the outputs and {left[0]}).{ignore}"
        )
    return gamble


def idle_inputs(gamble: Gamble, family: Family) -> Iterator[str]:
    """The assumption that a matched gamble is meant to ignore some inputs, if it does."""
    if isinstance(family, Independent) and (left := _not_taken(gamble, family)):
        yield f"Neither the model nor the gamble takes {', '.join(left)}, and that is intended."


def _not_taken(gamble: Gamble, family: Independent) -> list[str]:
    used = columns_taken(gamble)
    if used is None:
        return []
    return [name for name, at in named_columns(family).items() if {*_listed(at)} - used]


def _with_inputs(function: Gamble, family: Independent) -> Gamble:
    """A function of a model's outputs, with the columns of the inputs that it takes too."""
    if not isinstance(function, Derived) or isinstance(function.function, str):
        return function
    offered = _offered(family, {*function.parameters})
    columns = {name: at for name, at in offered.items() if name in function.parameters}
    return function if columns == function.columns else replace(function, columns=columns)


def _with_known_outputs(gamble: Gamble) -> Gamble:
    """Where the user makes the runs, a wrong name must show before the first of them."""
    for function in functions(gamble):
        model = Model(function)
        if not model.by_hand:
            continue
        if not isinstance(function, Derived):
            raise several_outputs("The Offline model", model.by_hand.outputs)
        if both := [name for name in model.by_hand.outputs if name in model.columns]:
            raise InputError(f"{both[0]!r} is both an output and an input. Rename one of them.")
        function.require_names(model.by_hand.outputs, function.columns)
    return gamble


def match_of(function: Gamble) -> Matched | None:
    """The match of names within a function of a problem; None if it takes whole points."""
    inner = inspect.unwrap(function, stop=lambda layer: isinstance(layer, Matched))
    return inner if isinstance(inner, Matched) else None


def columns_taken(gamble: Gamble) -> set[int] | None:
    """The columns on which a problem's gamble can depend; None if that may be any."""
    taken = columns_of_models(gamble)
    if taken is None:
        return None
    return taken.union(*(_taken(f) for f in functions(gamble) if isinstance(f, Derived)))


def columns_of_models(gamble: Gamble) -> set[int] | None:
    """The same for its models, without the inputs that only a function of their outputs takes."""
    taken: set[int] = set()
    for match in map(match_of, models(gamble)):
        if match is None:
            return None
        taken |= _taken(match)
    return taken


def named_columns(family: Independent) -> Columns:
    """The columns of a point by name, with every group that has names opened."""
    return _offered(family, set())


def _columns(model: Gamble, family: Independent) -> Columns:
    parameters = inspect.signature(model).parameters.values()
    own = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    names = {p.name for p in own if p.kind is not p.POSITIONAL_ONLY}
    offered = _offered(family, names)
    for p in own:
        if p.default is p.empty and p.name not in names:
            raise InputError(
                f"The model's parameter {p.name!r} cannot be given by keyword. Drop the /."
            )
        if p.default is p.empty and p.name not in offered:
            near = difflib.get_close_matches(p.name.lower(), offered.keys() - names, n=1)
            raise InputError(
                f"The model's {_word(model)} {p.name!r} is not among the family's inputs, "
                f"{', '.join(offered)}.{f' Did you mean {near[0]!r}?' if near else ''} Use the "
                "same names in both."
            )
    rest = any(p.kind is p.VAR_KEYWORD for p in parameters)
    return {name: at for name, at in offered.items() if rest or name in names}


def _offered(family: Independent, wanted: set[str], start: int = 0) -> Columns:
    """The inputs by name. A group with names of its own is opened, unless it is `wanted` whole."""
    offered: Columns = {}
    for name, at in family.columns.items():
        part = family.stated[name]
        if isinstance(at, int):
            own: Columns = {name: start + at}
        elif isinstance(part, Independent) and part.named and name not in wanted:
            own = _offered(part, wanted, start + at.start)
        else:
            own = {name: slice(start + at.start, start + at.stop)}
        if twice := own.keys() & offered.keys():
            raise InputError(f"Two inputs are called {min(twice)!r}. Rename one of them.")
        offered |= own
    return offered


def _word(model: Gamble) -> str:
    inner = getattr(inspect.unwrap(model), "model", None)
    return "placeholder" if isinstance(inner, Solver) else "parameter"


def _taken(match: Matched | Derived) -> set[int]:
    """The columns of a point that the model is given."""
    return {j for at in match.columns.values() for j in _listed(at)}


def _listed(at: int | slice) -> range:
    return range(at, at + 1) if isinstance(at, int) else range(at.start, at.stop)
