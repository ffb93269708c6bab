"""Build a credal set from its YAML form, which docs/problems.md describes."""

import difflib
import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import lowerprev as lp
from lowerprev import ParameterSet
from lowerprev.validation import one_of, whole_number
from pipeline.project.code import Code
from pipeline.project.scope import resolve

_SET_EXAMPLE = "{interval: [0, 1]}"


def _exported(base: type) -> dict[str, type]:
    """The library's public subclasses of `base`, under their names in snake case."""
    return {
        re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower(): value
        for name in lp.__all__
        if isinstance(value := getattr(lp, name), type) and issubclass(value, base)
        if value is not base
    }


def build_distribution(spec: Any, code: Code, place: str, sets: Any = None) -> lp.Family:
    """The family that `spec` describes; `place` is its key, for messages."""
    if not isinstance(sets or {}, dict):
        raise lp.InputError(f"sets must map names to sets, such as region: {_SET_EXAMPLE}.")
    shared = {name: _set(value, f"sets.{name}") for name, value in (sets or {}).items()}
    return _family(spec, code, shared, place)


def _family(spec: Any, code: Code, shared: dict[str, ParameterSet], place: str) -> lp.Family:
    if not isinstance(spec, dict) or not isinstance(spec.get("type"), str):
        raise lp.InputError(
            f"{place} needs a type and its parameters, such as "
            f"{{type: normal, mu: {_SET_EXAMPLE}, sigma: 1}}."
        )
    make = _maker(spec["type"], code, place)
    positional = []
    named: dict[str, Any] = {}
    for key, value in spec.items():
        at = f"{place}.{key}"
        if key == "inputs" and isinstance(value, dict):
            named |= {name: _family(v, code, shared, f"{at}.{name}") for name, v in value.items()}
        elif key == "inputs" and isinstance(value, list):
            positional = [_family(v, code, shared, f"{at}.{i}") for i, v in enumerate(value)]
        elif key != "type":
            named[key] = _parameter(value, shared, at)
    family = _call(make, positional, named, place)
    if not isinstance(family, lp.Family):
        raise lp.InputError(f"{place}: {spec['type']} must give a lowerprev.Family.")
    return family


def _maker(name: str, code: Code, place: str) -> Callable[..., Any]:
    families = _exported(lp.Family)
    found: Any = resolve(code, name) if ":" in name else families.get(name)
    if inspect.isclass(found) or inspect.isfunction(found):
        return found
    from scipy import stats

    if found is None:
        kinds = stats.rv_continuous | stats.rv_discrete
        known = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
        found = known.get(name.removeprefix("scipy.stats."))
        if found is None:
            near = difflib.get_close_matches(name.lower(), [*families, *known], n=1)
            raise lp.InputError(
                f"{place}: unknown type {name!r}.{f' Did you mean {near[0]!r}?' if near else ''} "
                f"Give one of {', '.join(families)}, a distribution of scipy.stats, or "
                "file.py:Class."
            )
    return partial(lp.from_scipy, found)


def _parameter(value: Any, shared: dict[str, ParameterSet], place: str) -> Any:
    if not isinstance(value, dict):
        return _numbers(value, place)
    if "set" not in value:
        return _set(value, place)
    if value.keys() != {"set", "index"} or str(value["set"]) not in shared:
        raise lp.InputError(
            f"{place} must be {{set: NAME, index: I}}, with NAME defined under `sets`."
        )
    return shared[value["set"]][whole_number(f"{place}.index", value["index"], 0)]


def _set(spec: Any, place: str) -> ParameterSet:
    kinds = _exported(ParameterSet)
    if not isinstance(spec, dict) or len(spec) != 1:
        raise lp.InputError(f"{place} must be a number or one set, such as {_SET_EXAMPLE}.")
    ((kind, value),) = spec.items()
    one_of(f"kind of set in {place}:", kind, kinds)
    positional, named = [], {}
    if isinstance(value, dict):
        named = {key: _numbers(v, f"{place}.{kind}.{key}") for key, v in value.items()}
    elif kinds[kind] is not lp.Interval:
        positional = [_numbers(value, place)]
    elif not isinstance(value, list) or len(positional := _numbers(value, place)) != 2:
        raise lp.InputError(f"{place}: an interval is two numbers, [low, high], not {value!r}.")
    made: ParameterSet = _call(kinds[kind], positional, named, place)
    return made


def _numbers(value: Any, place: str) -> Any:
    if isinstance(value, list):
        return [_numbers(item, place) for item in value]
    if value in ("inf", "-inf"):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise lp.InputError(
            f"{place} must be a number, not {value!r}. Write numbers as 1234.5 or 1.2e3, without "
            f"units, and a range as {_SET_EXAMPLE}."
        )
    return value


def _call(make: Callable[..., Any], positional: list[Any], named: dict[str, Any], at: str) -> Any:
    try:
        parameters = inspect.signature(make).parameters
        if all(p.kind is not p.VAR_KEYWORD for p in parameters.values()):
            for key in named:
                one_of("parameter", key, parameters)
        return make(*positional, **named)
    except lp.InputError as error:
        raise lp.InputError(f"{at}: {error}") from error
    except Exception as error:  # a missing argument, or a fault in the user's own class
        raise lp.InputError(f"{at}: {type(error).__name__}: {error}") from error
