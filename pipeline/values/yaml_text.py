"""Read YAML as people save and type it.

Numbers follow YAML 1.2: `1e4` and `-.5` are numbers, `010` is ten and `1:30` is text.
"""

import codecs
import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from lowerprev import InputError

# A problem needs about ten levels, and Hydra exhausts Python's stack at about twice this many.
MOST_LEVELS = 32
# Aliases of aliases multiply, and Hydra copies each value that they stand for, several times.
MOST_REPEATED = 50_000

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[-+−–]?(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+−]?[0-9]+)?$")
_NUMBER_TAG = "tag:yaml.org,2002:float"
_KEPT_TAGS = ("bool", "null", "merge")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages leave in pasted text.
_PASTED = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})


def as_number(text: str) -> int | float | None:
    """The number that `text` spells, or None."""
    if not _NUMBER.match(text):
        return None
    text = re.sub("[−–]", "-", text)
    return float(text) if re.search("[.eE]", text) else int(text)


class _Extent(NamedTuple):
    """The `values` in a node and the `levels` that they take, with its aliases written out."""

    values: int
    levels: int


class _BoundedLoader(yaml.SafeLoader):
    """Refuses a file that is too deep or too large, before it is built."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._level = 0
        self._repeated = 0
        self._extents: dict[yaml.Node, _Extent] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        self._require_room(event, 0)
        self._level += 1
        node: Any = super().compose_node(parent, index)
        self._level -= 1
        if isinstance(event, yaml.AliasEvent):
            self._count_alias(event, node)
        else:
            self._extents[node] = self._extent(node)
        return node

    def _extent(self, node: yaml.Node) -> _Extent:
        if isinstance(node, yaml.ScalarNode):
            return _Extent(1, 0)
        children = node.value
        if isinstance(node, yaml.MappingNode):
            children = [value for _, value in node.value]
        inner = [self._extents[child] for child in children]
        values = sum(extent.values for extent in inner)
        return _Extent(1 + values, 1 + max((extent.levels for extent in inner), default=0))

    def _count_alias(self, alias: yaml.AliasEvent, node: yaml.Node) -> None:
        if node not in self._extents:
            raise _fault(alias, f"*{alias.anchor} stands inside the value that it names. Remove it")
        self._require_room(alias, self._extents[node].levels)
        self._repeated += self._extents[node].values
        if self._repeated > MOST_REPEATED:
            raise _fault(
                alias,
                f"aliases such as *{alias.anchor} repeat more than {MOST_REPEATED:,} values. Use "
                "fewer aliases within aliases, or build the distribution in Python",
            )

    def _require_room(self, event: yaml.Event, levels: int) -> None:
        if self._level + levels > MOST_LEVELS:
            raise _fault(
                event,
                f"lists and mappings are nested more than {MOST_LEVELS} levels deep. Check the "
                "brackets and the indentation",
            )


class _YamlLoader(_BoundedLoader):
    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith(_KEPT_TAGS)]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_number(self, node: yaml.ScalarNode) -> int | float | None:
        return as_number(node.value)

    def construct_scalar(self, node: yaml.ScalarNode | yaml.MappingNode) -> Any:
        if "\ufffd" in node.value:
            raise _fault(node, f"{node.value!r} is not UTF-8 text. Save the file as UTF-8")
        return super().construct_scalar(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _fault(key, "a key must be a name")
            if key.value in seen:
                raise _fault(key, f"{key.value!r} is given twice. Remove one")
            seen.add(key.value)
            if key.value != "<<":
                key.tag = self.DEFAULT_SCALAR_TAG  # a key such as `on` or `1` is a name
        return super().construct_mapping(node, deep)

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> Any:
        gaps = [
            (b.start_mark.index - a.end_mark.index, a.value, b.value)
            for a, b in zip(node.value, node.value[1:], strict=False)
            if node.flow_style and a.tag == b.tag == _NUMBER_TAG
        ]
        for gap, left, right in gaps:
            spaced = any(other > 1 for other, _, _ in gaps) or re.match(r"0\d", right)
            if gap == 1 and spaced and "." not in left and right.isdigit():
                raise _fault(
                    node,
                    f"{left},{right} could be one number or two. Write one number with a decimal "
                    "point and no separator, or put a space after the comma",
                )
        return super().construct_sequence(node, deep)


_YamlLoader.add_implicit_resolver(_NUMBER_TAG, _NUMBER, list("-+−–.0123456789"))
_YamlLoader.add_constructor(_NUMBER_TAG, _YamlLoader.construct_number)


def _fault(place: Any, problem: str) -> yaml.MarkedYAMLError:
    """An error at the line of a node or of a parser's event."""
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark)


def read_text(path: Path) -> str:
    """The text of a file. Bytes of a legacy code page become U+FFFD, harmless in a comment."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding or "utf-8", errors="replace")
    return re.sub(r"\r+\n?", "\n", text).translate(_PASTED).rstrip("\x1a\0")


def parse(text: str, path: Path) -> dict[str, Any]:
    """The mapping in a YAML file's text."""
    try:
        # YAML forbids tabs even where they cannot change the meaning.
        tree = yaml.load(re.sub(r"(?<=\S)[ \t]*\t[ \t]*|(?m:^[ \t]+$)", " ", text), _YamlLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = "indent with spaces, not tabs" if "'\\t'" in str(error) else error.problem
        raise InputError(f"{path}{line}: {problem}.") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} is no YAML text: {str(error).splitlines()[0]}.") from error
    if not isinstance(tree, dict):
        raise InputError(f"{path} must hold lines of the form `key: value`.")
    return tree
