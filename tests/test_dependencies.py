"""What the source imports is declared, with a lower bound that `make test-lowest` tries."""

import ast
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

from lowest import lower_bounds

ROOT = Path(__file__).parents[1]
OURS = ("lowerprev", "pipeline")


def test_every_imported_package_is_declared():
    imported = set()
    for path in (path for package in OURS for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    others, owners = imported - {*OURS, *sys.stdlib_module_names}, packages_distributions()
    assert {"numpy", "yaml"} <= others
    assert {owners[name][0].lower().replace("_", "-") for name in others} <= lower_bounds().keys()
