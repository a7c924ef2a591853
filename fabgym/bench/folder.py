"""The results folder: a manifest, and a log with a line per episode that is only appended to."""

import json
import math
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

import fabgym
from fabgym.bench.episodes import Episode, Outcome, Trace
from fabgym.core.errors import InputError
from fabgym.core.files import PathLike, check_format_version, write_json

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
LOG = "episodes.jsonl"
_LOCK = ".lock"

_DIFFERENCES = {
    "env": "another environment",
    "wrappers": "other wrappers",
    "scenario_digest": "another scenario, or a scenario or fab file that was edited since",
    "seed": "another seed",
    "policies": "other policies or numbers of episodes",
}


@cache
def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("gymnasium", "numpy", "numba", "highspy")}
    return {"fabgym": fabgym.__version__, "python": platform.python_version(), **libraries}


class ResultsFolder:
    """Episodes are stored under a digest of their plant and policy, and found only by it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.reused = 0
        self._episodes: dict[str, dict[int, Episode]] = {}
        self._traces: dict[tuple[str, int], Trace] = {}
        if (path / LOG).exists():
            with (path / LOG).open("rb") as log:
                for line in log:
                    self._read(line)

    def recall(self, key: str, seeds: range) -> tuple[dict[int, Episode], Trace | None]:
        found = {s: episode for s, episode in self._episodes.get(key, {}).items() if s in seeds}
        self.reused += len(found)
        return found, self._traces.get((key, seeds[0]))

    def append(self, key: str, env: str, policy: str, outcome: Outcome) -> None:
        rows = [{"env": env, "policy": policy, "key": key} | e._asdict() for e in outcome.episodes]
        if outcome.trace:
            rows[0]["trace"] = asdict(outcome.trace)
        text = "".join(json.dumps(_strict(row), allow_nan=False) + "\n" for row in rows)
        try:
            with (self.path / LOG).open("ab+") as log:
                if log.seek(0, os.SEEK_END):
                    log.seek(-1, os.SEEK_END)
                    text = text if log.read(1) == b"\n" else "\n" + text  # after a torn line
                log.write(text.encode())
                log.flush()
                os.fsync(log.fileno())
        except OSError as error:
            raise OSError(
                f"cannot write to {self.path / LOG}: {error.strerror}. The episodes so far are "
                "kept; make room and run the same command again."
            ) from error

    def _read(self, line: bytes) -> None:
        try:
            row = json.loads(line)
            metrics = {name: float(value) for name, value in row["metrics"].items()}
            episode = Episode(
                int(row["seed"]), float(row["cost"]), int(row["steps"]), row["clipped"], metrics
            )
            if trace := row.get("trace"):
                trace["sums"] = [float(value) for value in trace["sums"]]
                self._traces[row["key"], episode.seed] = Trace(**trace)
            self._episodes.setdefault(row["key"], {})[episode.seed] = episode
        except (ValueError, KeyError, TypeError, AttributeError):
            pass  # torn by a crash or a full disk; that episode runs again


@contextmanager
def open_folder(
    path: PathLike, experiments: Sequence[Mapping[str, Any]], command: str, *, extend: bool
) -> Iterator[ResultsFolder]:
    """Claim a folder that is new, or holds these experiments, or with `extend` any others."""
    path = Path(path)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder for the results.")
    path.mkdir(parents=True, exist_ok=True)
    if not (path / MANIFEST).exists() and any(e.name[0] != "." for e in path.iterdir()):
        raise InputError(f"{path} holds other files and no {MANIFEST}. Name a new or empty folder.")
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing to {path}. Wait, or name another.") from None
    try:
        if (path / MANIFEST).exists():
            stored = _stored_experiments(path / MANIFEST)
            if not extend:
                _check_same(path, stored, experiments)
        manifest = {
            "format_version": FORMAT_VERSION,
            "versions": library_versions(),
            "command": command,
            "experiments": experiments,
        }
        write_json(path / MANIFEST, manifest, overwrite=True)
        yield ResultsFolder(path)
    finally:
        lock.release()


def identity(experiments: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    """What must be equal for a folder to be continued."""
    return [[experiment[key] for key in _DIFFERENCES] for experiment in experiments]


def _stored_experiments(manifest: Path) -> list[Any]:
    try:
        document = json.loads(manifest.read_text(encoding="utf-8-sig"))
        check_format_version(document["format_version"], FORMAT_VERSION, manifest)
        return identity(document["experiments"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{manifest} is not fabgym's, or is damaged. Name a new folder.") from None


def _check_same(path: Path, stored: list[Any], experiments: Sequence[Mapping[str, Any]]) -> None:
    if stored == (wanted := identity(experiments)):
        return
    differences = (
        words
        for old, new in zip(stored, wanted, strict=False)
        for words, before, now in zip(_DIFFERENCES.values(), old, new, strict=True)
        if before != now
    )
    raise InputError(
        f"{path} holds a different experiment: {next(differences, 'other environments')}. "
        "Name a new folder, or keep the episodes that still apply with --extend (extend=True)."
    )


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they go as text, which `float` reads back."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
