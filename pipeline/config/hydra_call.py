"""One call of Hydra puts together any number of families and methods."""

from pathlib import Path
from typing import Any, NamedTuple

import hydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lowerprev import InputError
from lowerprev.validation import one_of
from pipeline.config import files, hydra_source
from pipeline.values.tree import Tree

SWEPT_GROUPS = ("family", "method")

_BLANK = Path(__file__).with_name("blank.yaml")
# Parts of Hydra's own configuration that only its launcher reads.
_UNUSED = ("help", "hydra_help", "hydra_logging", "job_logging", "output", "launcher")


class Composed(NamedTuple):
    """The `root` without family and method, their `nodes` by file, and the experiment's sweep."""

    root: Tree
    nodes: dict[str, dict[Path, Tree]]
    params: Tree


def composed(chosen: dict[str, list[Path]], folders: list[Path]) -> Composed:
    """Compose the `chosen` files of each group, and the defaults of the other groups."""
    overrides = []
    for group, paths in chosen.items():
        several = paths if len(paths) > 1 else []
        overrides.append(f"{group}={hydra_source.token(_BLANK if several else paths[0])}")
        overrides += [
            f"+{group}@_{group}{i}={hydra_source.token(p)}" for i, p in enumerate(several)
        ]
    root = _hydra(overrides, folders)
    own = root.pop("hydra")
    nodes: dict[str, dict[Path, Tree]] = {}
    for group in SWEPT_GROUPS:
        common = root.pop(group, None)
        if not isinstance(common, dict):
            raise InputError(
                f"{group} must be a mapping. An experiment chooses a {group} under `defaults`, "
                f"with `- override /{group}: NAME`, or several under hydra.sweeper.params."
            )
        if len(paths := chosen.get(group, [])) > 1:
            nodes[group] = {
                path: _merged(_unwrapped(root.pop(f"_{group}{i}", {}), group, path), common)
                for i, path in enumerate(paths)
            }
        else:
            nodes[group] = {
                hydra_source.path_of(group, own["runtime"]["choices"][group], folders): common
            }
    return Composed(root, nodes, own["sweeper"]["params"] or {})


def _unwrapped(node: Tree, group: str, path: Path) -> Tree:
    if group not in node:
        return node
    if len(node) > 1 or not isinstance(node[group], dict):
        raise InputError(
            f"{path} sets keys outside its {group}, so it cannot share a sweep with another. "
            "Move those to an experiment or to the command line."
        )
    return dict(node[group])


def _merged(node: Tree, patch: Tree) -> Tree:
    return node | {
        key: _merged(node[key], value)
        if isinstance(value, dict) and isinstance(node.get(key), dict)
        else value
        for key, value in patch.items()
    }


def _hydra(overrides: list[str], folders: list[Path]) -> Any:
    Plugins.instance().register(hydra_source.FolderSource)
    own = [f"hydra.searchpath=[{','.join(map(hydra_source.address, folders))}]"]
    own += [f"~hydra/{group}" for group in _UNUSED]
    # Hydra 1.3 warns without this argument, and later versions warn with it.
    base: dict[str, Any] = {"version_base": "1.3"} if hydra.__version__.startswith("1.3.") else {}
    try:
        with hydra.initialize_config_module("pipeline.config", **base):
            config = hydra.compose("primary", own + overrides, return_hydra_config=True)
    except InputError:
        raise
    except RecursionError:
        raise InputError("A file names itself under `defaults`. Give it another name.") from None
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        group, _, name = (getattr(error, "missing_cfg_file", None) or "").partition("/")
        if group in files.GROUPS:
            one_of(group, name, files.options(group, folders))
        text = " ".join(str(error).partition("\n\n")[0].split()) or repr(error.__context__)
        raise InputError(f"Cannot compose the configuration: {hydra_source.spelt(text)}") from error
    return OmegaConf.to_container(config)
