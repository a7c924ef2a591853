"""A results folder's manifest, and whether it describes the experiments at hand."""

import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from fabgym.bench.running.digest import digest, software_digest
from fabgym.bench.running.experiment import Experiment
from fabgym.core.errors import InputError
from fabgym.core.files import check_format_version, write_json
from fabgym.core.ids import short_name
from fabgym.core.version import __version__

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

StoredExperiment = Mapping[str, Any]  # one experiment, as the manifest holds it

_REQUIRED_KEYS = {"env", "wrappers", "scenario", "seed", "policies"}
_SEED = "another seed"
_POLICIES = "other policies or numbers of episodes"


class Manifest(NamedTuple):
    experiments: Sequence[StoredExperiment]
    from_earlier_release: bool  # 0.1 or 0.2, which stored no digest of the software


@cache
def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("gymnasium", "numpy", "numba", "highspy")}
    return {"fabgym": __version__, "python": platform.python_version(), **libraries}


def write_manifest(folder: Path, experiments: Sequence[Experiment], command: str) -> None:
    manifest = {
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        "software_digest": software_digest(),
        "command": command,
        "experiments": [_described(experiment) for experiment in experiments],
    }
    write_json(folder / MANIFEST, manifest, overwrite=True)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
        check_format_version(document["format_version"], FORMAT_VERSION, path)
        experiments = [dict(entry) for entry in document["experiments"]]
        if not all(entry.keys() >= _REQUIRED_KEYS for entry in experiments):
            raise KeyError
        return Manifest(experiments, "software_digest" not in document)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not fabgym's, or is damaged. Name a new folder.") from None


def difference(stored: Sequence[StoredExperiment], experiments: Sequence[Experiment]) -> str | None:
    """In words, the first way in which the stored experiments are not these."""
    for entry, experiment in zip(stored, experiments, strict=False):
        for words in _differences(entry, experiment):
            return words
    return None if len(stored) == len(experiments) else "other environments"


def same_environment(entry: StoredExperiment, experiment: Experiment) -> bool:
    return next(_differences(entry, experiment), _SEED) in (_SEED, _POLICIES)


def default_folder(parent: Path, experiments: Sequence[Experiment], stem: str = "") -> Path:
    """The folder in `parent` that holds these experiments, or else a name made from them."""
    stem = stem or _folder_stem(experiments)
    mark = digest([{**_described(each), "scenario": None} for each in experiments])
    named = parent / f"{stem}-{mark[:8]}"
    if named.exists():
        return named
    # Another release may have given the same experiments another name.
    for manifest in sorted(parent.glob(f"{stem}-????????/{MANIFEST}")):
        with suppress(InputError):  # a folder that cannot be read is not the one
            if difference(read_manifest(manifest.parent).experiments, experiments) is None:
                return manifest.parent
    return named


def _folder_stem(experiments: Sequence[Experiment]) -> str:
    if experiments[0].varied:
        return "sweep"
    envs = {short_name(each.environment.name).replace("/", "-") for each in experiments}
    return envs.pop() if len(envs) == 1 else "bench"


def _described(experiment: Experiment) -> StoredExperiment:
    environment = experiment.environment
    values = environment.values()
    return {
        "env": environment.name,
        "wrappers": list(environment.wrappers),
        "scenario": values,
        "scenario_digest": digest(json.dumps(values)),
        "inputs_digest": environment.inputs_digest,
        "seed": experiment.seed,
        "policies": {each.name: each.episodes for each in experiment.policies},
    }


def _differences(entry: StoredExperiment, experiment: Experiment) -> Iterator[str]:
    environment = experiment.environment
    if entry["env"] != environment.name:
        yield "another environment"
    if entry["wrappers"] != list(environment.wrappers):
        yield "other wrappers"
    # A field that was added since is not stored, and must still be at its default.
    if not (
        _contained(entry["scenario"], environment.values())
        and _contained(environment.values(stated_only=True), entry["scenario"])
        and entry.get("inputs_digest") in (None, environment.inputs_digest)
    ):
        yield "another scenario, or a scenario or fab file that was edited since"
    if entry["seed"] != experiment.seed:
        yield _SEED
    if entry["policies"] != {each.name: each.episodes for each in experiment.policies}:
        yield _POLICIES


def _contained(part: Any, whole: Any) -> bool:
    """Whether `whole` is `part` with, at most, further keys at any depth."""
    if part == whole:
        return True
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(key in whole and _contained(item, whole[key]) for key, item in part.items())
    if isinstance(part, list) and isinstance(whole, list):
        return len(part) == len(whole) and all(map(_contained, part, whole))
    return False
