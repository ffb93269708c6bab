"""A file of conf/family/: its definition, its exact value, and the library's `Problem`."""

import functools
import math
import operator
from typing import Any

import lowerprev as lp
from lowerprev.steps import Problem
from lowerprev.validation import number_in, one_of
from pipeline.definitions.distribution import build_distribution
from pipeline.project.code import Code
from pipeline.project.scope import resolve
from pipeline.values.spelling import plain
from pipeline.values.tree import Tree, switch

# The keys that decide the numbers.
DEFAULTS: Tree = {
    "distribution": None,
    "sets": None,
    "gamble": None,
    "pointwise": False,
    "named": False,
    "event": False,
    "bound": "lower",
    "statistic": "mean",
    "level": None,
}
# The name of a default store is a digest of the definition, so a newer key is listed only if used.
_UNLISTED = [("named", False)]
# These say how the model uses files. They change no seed, so they may be added to a running study.
_FILE_KEYS: Tree = {"files": None, "ignore_files": None, "private_folder": False}
_BOUNDS = ("lower", "upper")
_SYSTEMS = {"any": operator.or_, "all": operator.and_}
_PLAIN = {*DEFAULTS, "reference", "private_folder"} - {"gamble"}


def completed(node: Tree) -> Tree:
    """A file's content, with the defaults filled in."""
    complete = {"description": ""} | DEFAULTS | {"reference": None} | _FILE_KEYS
    for key in node:
        one_of("key", key, complete)
    return complete | node | {key: plain(node[key], key) for key in node.keys() & _PLAIN}


def definition(node: Tree) -> Tree:
    """The keys that decide the numbers."""
    own = completed(node).items()
    return {key: value for key, value in own if key in DEFAULTS and (key, value) not in _UNLISTED}


def reference(node: Tree) -> float | None:
    """The exact value for the node's bound, if it is known."""
    node = completed(node)
    value = node["reference"]
    if isinstance(value, dict):
        for key in value:
            one_of("key of reference", key, _BOUNDS)
        value = value.get(str(node["bound"]))
    return None if value is None else number_in("reference", value, -math.inf)


def each_bound(node: Tree) -> dict[str, Tree]:
    """The two problems that `bound: both` stands for; none for a node with one bound."""
    if plain(node.get("bound"), "bound") != "both":
        return {}
    if not isinstance(node.get("reference") or {}, dict):
        raise lp.InputError("With both bounds, reference must be {lower: ..., upper: ...}.")
    return {bound: node | {"bound": bound} for bound in _BOUNDS}


def revised(before: Tree, after: Tree) -> Tree:
    """`after`, without a reference that it merely inherited from a different problem."""
    stated = before.get("reference")
    changed = {
        k for k, v in DEFAULTS.items() if plain(before.get(k, v), k) != plain(after.get(k, v), k)
    }
    if isinstance(stated, dict):
        changed.discard("bound")
    return after | {"reference": None} if changed and after.get("reference") == stated else after


def build_family(spec: Tree, code: Code) -> lp.Family:
    """The credal set of a definition."""
    return build_distribution(spec["distribution"], code, "distribution", spec["sets"])


def build_problem(spec: Tree, code: Code) -> Problem:
    """The problem of a definition. The gamble is imported, and not called."""
    family = build_family(spec, code)
    gamble = _gamble(spec["gamble"], spec, code, event=switch(spec, "event"))
    return Problem(gamble, family, spec["bound"], spec["statistic"], spec["level"])


def _gamble(node: Any, spec: Tree, code: Code, *, event: bool) -> Any:
    """The function that `node` names, or the system of limit states that it lists."""
    if isinstance(node, dict) and len(node) == 1 and node.keys() <= _SYSTEMS.keys():
        ((kind, parts),) = node.items()
        if isinstance(parts, list) and parts:
            events = (_gamble(part, spec, code, event=True) for part in parts)
            return functools.reduce(_SYSTEMS[kind], events)
    if not isinstance(node, str) or ":" not in node:
        raise lp.InputError(
            f"gamble must be path/to/model.py:function or package.module:function, not {node!r}. "
            "For a system of limit states write {any: [...]} or {all: [...]}."
        )
    gamble = resolve(code, node)
    if switch(spec, "pointwise"):
        gamble = lp.pointwise(gamble)
    if switch({"named": False} | spec, "named"):
        gamble = lp.named(gamble)
    return lp.Event(gamble) if event and not isinstance(gamble, lp.Event) else gamble
