"""A Hydra configuration source that reads files through `pipeline.config.files`."""

import re
from pathlib import Path

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lowerprev import InputError
from pipeline.config import files
from pipeline.values import yaml_text

_SCHEME = "lowerprev"
_FILE = "file-"


def address(folder: Path) -> str:
    """A folder as an entry of Hydra's search path. Hexadecimal passes Hydra's grammar."""
    return f"{_SCHEME}://{bytes(folder).hex()}"


def token(path: Path) -> str:
    """A file anywhere as the choice of a group."""
    return _FILE + bytes(path).hex()


def path_of(group: str, choice: str, folders: list[Path]) -> Path:
    """The file behind a choice that Hydra reports."""
    return _untoken(choice) or files.find(group, choice, folders)


def spelt(message: str) -> str:
    """One of Hydra's messages, with paths in place of tokens."""
    return re.sub(rf"{_FILE}[0-9a-f]+", lambda found: str(_untoken(found[0])), message)


def _untoken(choice: str) -> Path | None:
    try:
        return _decode(choice.removeprefix(_FILE)) if choice.startswith(_FILE) else None
    except ValueError:
        return None


def _decode(hexadecimal: str) -> Path:
    return Path(bytes.fromhex(hexadecimal).decode(errors="surrogateescape"))


class FolderSource(ConfigSource):
    """One folder of groups."""

    @staticmethod
    def scheme() -> str:
        return _SCHEME

    def _locate(self, config_path: str) -> Path | None:
        folder = _decode(self.path)
        name = config_path.removesuffix(".yaml")
        if name == "config" and folder != files.BUILT_IN:
            return None
        candidates = [_untoken(name.rpartition("/")[2])]
        candidates += [folder / (name + end) for s in files.SUFFIXES for end in (s, s.upper())]
        return next((path for path in candidates if path and path.is_file()), None)

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._locate(config_path)
        assert path is not None
        tree, group = files.load(path), config_path.partition("/")[0]
        try:
            header = self._get_header_dict(yaml_text.read_text(path))
            config = OmegaConf.create(tree)
        except (ValueError, OmegaConfBaseException) as error:
            raise InputError(f"{path}: {str(error).splitlines()[0]}.") from error
        # There is nothing else that these could mean, so the header may be left out.
        if header["package"] is None and (group == "experiment" or group in tree):
            header["package"] = "_global_"
        return ConfigResult(provider=self.provider, path=str(path), config=config, header=header)

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return (_decode(self.path) / config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._locate(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return [*files.options(config_path, [_decode(self.path)])]
