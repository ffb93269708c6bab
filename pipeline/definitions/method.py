"""A file of conf/method/: its definition, and the library's method."""

import dataclasses
from pathlib import Path
from typing import Any

from lowerprev import InputError
from lowerprev.steps import METHODS, Method
from lowerprev.validation import one_of
from pipeline.definitions.distribution import build_distribution
from pipeline.project.code import Code
from pipeline.user_tables import read_table
from pipeline.values.spelling import plain
from pipeline.values.tree import Tree

_READING = ("sheet", "decimal", "encoding")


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


def definition(node: Tree) -> Tree:
    """The options that decide the numbers. A table of runs is read, so that its content counts."""
    node, table = completed(node), node.get("runs")
    if not isinstance(table, dict | str):
        return node
    if isinstance(table, str) or not {"table", "inputs", "output"} <= table.keys():
        raise InputError("runs must be {table: runs.csv, inputs: [a, b], output: g}.")
    for key in table:
        one_of("key of runs", key, ("table", "inputs", "output", *_READING))
    inputs, outputs = (
        [*map(str, names if isinstance(names := table[key], list) else [names])]
        for key in ("inputs", "output")
    )
    options = {key: str(table[key]) for key in _READING if key in table}
    values = read_table(Path(str(table["table"])).expanduser(), inputs + outputs, **options).values  # type: ignore[arg-type]
    # Pairs, as a digest of a mapping ignores its order.
    columns = [[name, values[:, j].tolist()] for j, name in enumerate(inputs)]
    return node | {"runs": {"columns": columns, "outputs": values[:, len(inputs) :].tolist()}}


def build_method(spec: Tree, code: Code) -> Method:
    """The method of a definition. An option with a `type` is a distribution."""
    options: Tree = {
        key: build_distribution(value, code, key)
        if isinstance(value, dict) and "type" in value
        else value
        for key, value in spec.items()
        if key != "name"
    }
    if isinstance(runs := options.get("runs"), dict):
        options["runs"] = dict(runs["columns"]), runs["outputs"]
    return METHODS[spec["name"]](**options)
