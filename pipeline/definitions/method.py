"""A file of conf/method/: its definition, and the library's method."""

import dataclasses
from typing import Any

from lowerprev.steps import METHODS, Method
from lowerprev.validation import one_of
from pipeline.definitions.distribution import build_distribution
from pipeline.project.code import Code
from pipeline.values.spelling import plain
from pipeline.values.tree import Tree


def defaults(name: Any) -> Tree:
    """The options of a method, as the library sets them."""
    one_of("method name", name, METHODS)
    method = METHODS[name]()
    return {f.name: getattr(method, f.name) for f in dataclasses.fields(method) if f.init}


def completed(node: Tree) -> Tree:
    """The method's name and all its options."""
    node = dict(plain(node))
    complete = {"name": node.get("name")} | defaults(node.get("name"))
    for key in node:
        one_of(f"option of {node['name']}:", key, complete)
    return complete | node


def build_method(spec: Tree, code: Code) -> Method:
    """The method of a definition. An option with a `type` is a distribution."""
    options: Tree = {
        key: build_distribution(value, code, key)
        if isinstance(value, dict) and "type" in value
        else value
        for key, value in spec.items()
        if key != "name"
    }
    return METHODS[spec["name"]](**options)
