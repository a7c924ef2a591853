"""The workcenter's observation in engineering units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray, Records, record_type
from fabgym.core.codec import Codec
from fabgym.core.errors import InputError
from fabgym.workcenter import observation, records
from fabgym.workcenter.actions import action_count
from fabgym.workcenter.model import WorkcenterModel

_TOOL = record_type(records.SEEN_TOOL)
_QUEUE = record_type(records.SEEN_QUEUE)
_THREAD = record_type([*records.SEEN_THREAD, ("fresh", np.bool_)])


class WorkcenterState(NamedTuple):
    """What a policy sees of each plant, in arrays of records: `state.tools["wear"][plant, tool]`.

    Attributes
    ----------
    deciding : (plants,)
        The tool that takes this action.
    tools : (plants, tools)
        `wear` and `unchecked` are the lots since its last service, and since its last control
        wafer or service. It is `free_in` so many slots, and `down` during a service.
    queues : (plants, products)
        The `lots` that wait, and the oldest one's `wait` in slots.
    threads : (plants, tools, products)
        Of the last measured lot: its `error`, the tool's `wear` just after it, and its `age` in
        lots of that tool. It is `fresh` if it ran after the tool's last service. `pending`
        measurements are on their way.
    """

    deciding: IntArray
    tools: Records
    queues: Records
    threads: Records


class WorkcenterCodec(Codec[WorkcenterState, IntArray]):
    """A decision is `IDLE`, `CONTROL_WAFER`, `MAINTENANCE` or a `run_action`, one per plant."""

    family = "workcenter"
    candidate_features = observation.ROW_FEATURES

    def __init__(self, model: WorkcenterModel) -> None:
        self.model = model
        self._tools, self._products = len(model.tools), len(model.products)
        self.unscored_features = observation.state_size(self._tools, self._products)
        shape = (observation.state_start(self._products) + self.unscored_features,)
        self.observation_space = spaces.Box(
            -observation.LIMIT, observation.LIMIT, shape, np.float32
        )
        self.action_space = spaces.Discrete(action_count(self._products))

    def decode(self, observations: FloatArray) -> WorkcenterState:
        rows = np.ascontiguousarray(observations, np.float32)
        if rows.shape[1:] != self.observation_space.shape:  # the kernel checks no index
            raise InputError(
                f"expected a row of {self.observation_space.shape[0]} observed numbers for each "
                f"plant, not an array of shape {rows.shape}."
            )
        plants = len(rows)
        state = WorkcenterState(
            deciding=np.zeros(plants, np.int64),
            tools=np.zeros((plants, self._tools), _TOOL),
            queues=np.zeros((plants, self._products), _QUEUE),
            threads=np.zeros((plants, self._tools, self._products), _THREAD),
        )
        observation.read_states(rows, self.model.tools, *state)
        return state

    def encode(self, decision: IntArray, state: WorkcenterState) -> tuple[Array, BoolArray]:
        plants = len(state.deciding)
        actions, allowed = np.empty(plants, np.int64), np.empty(plants, bool)
        actions[:] = decision
        observation.check_actions(actions, state.deciding, state.tools, state.queues, allowed)
        return actions, allowed

    def action_masks(self, observations: FloatArray) -> BoolArray:
        end = observation.summary_start(self._products)
        return observations[..., observation.ALLOWED : end : observation.ROW_FEATURES] > 0
