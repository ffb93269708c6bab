"""Write api.md, beside this file, from the docstrings: `python docs/api.py`."""

import importlib
import inspect
import re
from pathlib import Path

DOCS = Path(__file__).parent
PAGES = "bounds", "families", "models", "methods", "pipeline", "statistics", "steps"
# Only those who write a scheduler or a family need these, so their bare names are listed.
BRIEF = "lowerprev.steps", "lowerprev.validation"
HEAD = """# Reference

Each name leads to the file with its docstring, which has its parameters, its result and an example.
In a terminal, `python -m pydoc lowerprev.Program` prints one, and `lowerprev --help` lists the
commands. `make docs` builds them all as a site.
"""


def sections():
    """The public names by their heading and module, in the order of the site's reference."""
    found = {}
    for stem in PAGES:
        text = (DOCS / "reference" / f"{stem}.rst").read_text(encoding="utf-8")
        for kind, name in re.findall(r"^\.\. (\w+):: (\S+)", text, re.MULTILINE):
            if kind == "currentmodule":
                heading = f"`{name}`" + f": {text.splitlines()[0]}" * (name == "lowerprev")
                names = found.setdefault((heading, name), [])
            else:
                names.append(name)
    return found


def public(module, name):
    return getattr(importlib.import_module(module), name)


def to_source(module, name):
    return f"[`{name}`](../{public(module, name).__module__.replace('.', '/')}.py)"


def to_site(module, name):
    return f"{{py:obj}}`{name} <{module}.{name}>`"


def arguments(found):
    """Those that come by position, for all that users call."""
    if not re.search(r"^Parameters$", inspect.getdoc(found), re.MULTILINE):
        return ""
    parameters = inspect.signature(found).parameters.values()
    leading = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    return f"({', '.join(leading + ['…'] * (len(leading) < len(parameters)))})"


def summary(found):
    """The first sentence of its docstring."""
    return re.split(r"(?<=\.) (?=[A-Z`])", inspect.getdoc(found).splitlines()[0])[0]


def page(link=to_source):
    parts = [HEAD]
    for (heading, module), names in sections().items():
        lines = [link(module, name) for name in names]
        if module not in BRIEF:
            pairs = zip(lines, (public(module, name) for name in names), strict=True)
            lines = [f"- {line}{arguments(found)}: {summary(found)}" for line, found in pairs]
        parts.append(f"## {heading}\n\n" + "\n".join(lines) + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    (DOCS / "api.md").write_text(page(), encoding="utf-8")
