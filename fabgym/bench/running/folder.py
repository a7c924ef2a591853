"""The results folder: a manifest, and a log with a line per episode that is only appended to."""

import json
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fabgym.bench.outputs import check_outputs
from fabgym.bench.results.episode import Episode, Trace
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.locking import locked
from fabgym.bench.running.manifest import (
    MANIFEST,
    Manifest,
    StoredExperiment,
    difference,
    read_manifest,
    write_manifest,
)
from fabgym.core.errors import InputError
from fabgym.core.files import PathLike

LOG = "episodes.jsonl"


@dataclass
class Series:
    """Stored episodes that all came from one policy in one environment."""

    env: str
    policy: str
    key: str  # its own, on each of its lines
    digest: str | None  # of the environment and the policy; fabgym 0.1 stored none
    episodes: dict[int, Episode] = field(default_factory=dict)
    traces: dict[int, Trace] = field(default_factory=dict)


class ResultsFolder:
    """A locked folder. `series` is what its log held when it was opened.

    `earlier_experiments` are those of its manifest, if an earlier release wrote that.
    """

    def __init__(self, path: Path, earlier_experiments: Sequence[StoredExperiment] = ()) -> None:
        self.path = path
        self.earlier_experiments = earlier_experiments
        self.series: dict[str, Series] = {}
        if (path / LOG).exists():
            with (path / LOG).open("rb") as log:
                for line in log:
                    self._read(line)

    def append(self, series: Series, episodes: Sequence[Episode], trace: Trace | None) -> None:
        """Store episodes. The trace is that of the first."""
        names = {name: getattr(series, name) for name in ("env", "policy", "key", "digest")}
        rows = [names | episode._asdict() for episode in episodes]
        if trace:
            rows[0]["trace"] = asdict(trace)
        text = "".join(json.dumps(_strict(row), allow_nan=False) + "\n" for row in rows)
        try:
            with (self.path / LOG).open("ab+") as log:
                if log.seek(0, os.SEEK_END):
                    log.seek(-1, os.SEEK_END)
                    if log.read(1) != b"\n":  # a crash tore the last line
                        text = "\n" + text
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
            found = Series(row["env"], row["policy"], row["key"], row.get("digest"))
            series = self.series.setdefault(found.key, found)
            if trace := row.get("trace"):
                trace["sums"] = [float(value) for value in trace["sums"]]
                trace["first"] = float(trace.get("first", 0))
                series.traces[episode.seed] = Trace(**trace)
            series.episodes[episode.seed] = episode
        except (ValueError, KeyError, TypeError, AttributeError):
            pass  # torn by a crash or a full disk; that episode runs again


@contextmanager
def open_folder(
    path: PathLike, experiments: Sequence[Experiment], command: str, *, extend: bool
) -> Iterator[ResultsFolder]:
    """Lock a folder that is new, or holds these experiments, or with `extend` any others."""
    path = Path(path)
    check_outputs(path, [], overwrite=True)
    path.mkdir(parents=True, exist_ok=True)
    if not (path / MANIFEST).exists() and any(e.name[0] != "." for e in path.iterdir()):
        raise InputError(f"{path} holds other files and no {MANIFEST}. Name a new or empty folder.")
    with locked(path):
        stored = read_manifest(path) if (path / MANIFEST).exists() else Manifest([], False)
        words = difference(stored.experiments, experiments) if stored.experiments else None
        if words and not extend:
            raise InputError(
                f"{path} holds a different experiment: {words}. Name a new folder, "
                "or keep the episodes that still apply with --extend (extend=True)."
            )
        write_manifest(path, experiments, command)
        yield ResultsFolder(path, stored.experiments if stored.from_earlier_release else ())


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they go as text, which `float` reads back."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
