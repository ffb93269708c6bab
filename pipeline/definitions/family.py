"""A file of conf/family/: its definition, its exact value, and the library's `Problem`."""

import math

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
    "event": False,
    "bound": "lower",
    "statistic": "mean",
    "level": None,
}
# These say how the model uses files. They change no seed, so they may be added to a running study.
_FILE_KEYS: Tree = {"files": None, "ignore_files": None, "private_folder": False}
_BOUNDS = ("lower", "upper")
_PLAIN = {*DEFAULTS, "reference", "private_folder"} - {"gamble"}


def completed(node: Tree) -> Tree:
    """A file's content, with the defaults filled in."""
    complete = {"description": ""} | DEFAULTS | {"reference": None} | _FILE_KEYS
    for key in node:
        one_of("key", key, complete)
    return complete | node | {key: plain(node[key], key) for key in node.keys() & _PLAIN}


def definition(node: Tree) -> Tree:
    """The keys that decide the numbers."""
    return {key: value for key, value in completed(node).items() if key in DEFAULTS}


def reference(node: Tree) -> float | None:
    """The exact value for the node's bound, if it is known."""
    node = completed(node)
    value = node["reference"]
    if isinstance(value, dict):
        for key in value:
            one_of("key of reference", key, _BOUNDS)
        value = value.get(str(node["bound"]))
    return None if value is None else number_in("reference", value, -math.inf)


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
    if not isinstance(spec["gamble"], str) or ":" not in spec["gamble"]:
        raise lp.InputError(
            "gamble must be path/to/model.py:function or package.module:function, "
            f"not {spec['gamble']!r}."
        )
    pointwise, event = switch(spec, "pointwise"), switch(spec, "event")
    gamble = resolve(code, spec["gamble"])
    if pointwise:
        gamble = lp.pointwise(gamble)
    if event and not isinstance(gamble, lp.Event):
        gamble = lp.Event(gamble)
    return Problem(gamble, family, spec["bound"], spec["statistic"], spec["level"])
