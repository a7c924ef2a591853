"""The state of a training run as plain arrays, so that it can go on after an interruption."""

from pathlib import Path
from typing import Any

import torch

from baselines.rl.provenance import changed_fields
from fabgym import InputError
from fabgym.toolkit import Array, read_archive, write_archive

_MAX_BYTES = 2**34
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


class Checkpoint:
    """Networks, optimisers, replay buffer and learning curve. The plants start new episodes."""

    def __init__(self, out: Path, run: dict[str, Any], env: Any = None) -> None:
        self.path = out.with_name(f"{out.name}.checkpoint")
        self._run, self._env = run, env

    def save(self, model: Any, curve: list[tuple[int, float]]) -> None:
        arrays: dict[str, Array] = {}
        header = {
            "run": self._run,
            "steps": model.num_timesteps,
            "curve": curve,
            "parameters": _flatten(model.get_parameters(), arrays),
        }
        if getattr(model, "log_ent_coef", None) is not None:
            arrays["log_ent_coef"] = model.log_ent_coef.detach().numpy()
        if buffer := getattr(model, "replay_buffer", None):
            header["replay"] = buffer.pos, buffer.full
            arrays |= {name: getattr(buffer, name)[: buffer.size()] for name in _REPLAY}
        write_archive(self.path, "checkpoint", header, arrays, overwrite=True)

    def restore(self, model: Any, *, ignore_others: bool) -> list[tuple[int, float]]:
        """Load it, if there is one, into a new model. Returns the learning curve so far."""
        if not self.path.exists():
            return []
        try:
            header, arrays = read_archive(self.path, "checkpoint", _MAX_BYTES)
            saved = dict(header["run"])
            if self._env and not changed_fields(saved["scenario"], self._env):
                saved["scenario"] = self._run["scenario"]  # it may lack fields added since
            differing = [key for key in self._run if saved.get(key) != self._run[key]]
            objection = ""
            if differing:
                objection = f"belongs to a run with another {' and '.join(differing)}"
        except (ValueError, KeyError, TypeError):
            objection = "is not a checkpoint that this version can read"
        if objection and ignore_others:
            return []
        if objection:
            raise InputError(
                f"{self.path} {objection}. Choose another --out, or start afresh with --overwrite."
            )
        try:
            model.set_parameters(_rebuild(header["parameters"], arrays))
            model.num_timesteps = int(header["steps"])
            if getattr(model, "log_ent_coef", None) is not None:
                model.log_ent_coef.data.copy_(torch.from_numpy(arrays["log_ent_coef"]))
            if buffer := getattr(model, "replay_buffer", None):
                buffer.pos, buffer.full = header["replay"]
                for name in _REPLAY:
                    getattr(buffer, name)[: len(arrays[name])] = arrays[name]
            return [(int(steps), float(cost)) for steps, cost in header["curve"]]
        except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            raise InputError(f"{self.path} is damaged ({error!r:.120}). Delete it.") from None


def _flatten(value: Any, arrays: dict[str, Array]) -> Any:
    """A JSON tree whose tensors have moved into `arrays`. Keys keep their type."""
    if isinstance(value, torch.Tensor):
        name = f"tensor_{len(arrays)}"
        arrays[name] = value.detach().numpy()
        return {"array": name}
    if isinstance(value, dict):
        return {"items": [[key, _flatten(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [_flatten(item, arrays) for item in value]
    return value


def _rebuild(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, list):
        return [_rebuild(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return torch.from_numpy(arrays[value["array"]])
    return {key: _rebuild(item, arrays) for key, item in value["items"]}
