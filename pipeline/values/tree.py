"""Change and resolve configurations held as plain dictionaries, which is quick."""

import contextlib
import copy
import hashlib
import json
import math
from collections.abc import Iterator
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lowerprev import InputError
from lowerprev.validation import one_of
from pipeline.values.interpolations import require_few_repeats

Tree = dict[str, Any]


class UnknownKey(InputError):
    """An override names a key that is not there."""


def assigned(tree: Tree, key: str, value: Any, prefix: str = "") -> Tree:
    """A copy of `tree` with a dotted key set. The prefix "+" may add it, and "~" removes it."""
    result = copy.deepcopy(tree)
    node: Any = result
    steps = key.split(".")
    for depth, step in enumerate(steps):
        last, above = depth == len(steps) - 1, ".".join(steps[:depth])
        if isinstance(node, list) and step.isdigit() and int(step) < len(node):
            at: Any = int(step)
        elif isinstance(node, dict):
            at = step
            if step not in node and not prefix.startswith("+"):
                _refuse(step, above, node)
            if not last and node.get(step) is None:
                node[step], prefix = {}, prefix or "+"
        else:
            raise UnknownKey(f"{above} is {node!r}, which has no key {step!r}.")
        if not last:
            node = node[at]
        elif prefix == "~":
            del node[at]
        else:
            old = node.get(at) if isinstance(node, dict) else None
            merges = isinstance(old, dict) and isinstance(value, dict)
            # A mapping of another kind, such as points in place of an interval, replaces it.
            if merges and (prefix or (value.keys() <= old.keys() and "type" not in value)):  # type: ignore[union-attr]
                value = old | value
            node[at] = value
    return result


def _refuse(step: str, above: str, known: Tree) -> None:
    if isinstance(params := known.get("params"), dict) and step in params:
        raise UnknownKey(f"{step} is among the params of {above}. Write {above}.params.{step}.")
    try:
        one_of(f"key in {above}:" if above else "key", step, known)
    except InputError as error:
        adding = " To add a key, put + before the override." if "." in above else ""
        raise UnknownKey(f"{error}{adding}") from None


def resolved(root: Tree, key: str) -> Any:
    """`root[key]` with its interpolations replaced, and whole numbers as integers."""
    value = root[key]
    if "${" in repr(value):
        require_few_repeats(root, key)
        try:
            config = OmegaConf.create(root)
            value = config[key]
            if OmegaConf.is_config(value):
                value = OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"Cannot resolve an interpolation in {key}: {reason}.") from error
    return canonical(value)


def canonical(value: Any) -> Any:
    """One spelling for each value: 1e4 is 10000, and 2.0 is 2."""
    if isinstance(value, dict):
        return {key: canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # the store's JSON has no such number
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        return int(value)
    return value


def switch(tree: Tree, key: str) -> bool:
    """The value of a key that must be true or false."""
    if not isinstance(value := tree.get(key), bool):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    return value


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin the message of any `InputError` with the key or file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error


def fingerprint(tree: Any) -> bytes:
    """A digest of plain values. Only among a family's `inputs` does the order of keys count."""
    return hashlib.sha256(json.dumps(_ordered(tree)).encode()).digest()


def _ordered(tree: Any, key: str = "") -> Any:
    if isinstance(tree, dict):
        names = list(tree) if key == "inputs" else sorted(tree)
        return {name: _ordered(tree[name], name) for name in names}
    return [_ordered(item) for item in tree] if isinstance(tree, list | tuple) else tree
