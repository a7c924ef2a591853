"""Random streams for compiled code.

A stream is one `STREAM` record (SplitMix64 of Steele, Lea and Flood, 2014), so it can be a field
of any record, is pickled with it, and costs nothing to pass. A NumPy `Generator` costs about
10 microseconds a call, several times a whole step. Give each source of chance its own stream.
"""

import math

import numpy as np

from fabgym.core.arrays import FloatArray, Record, record_type
from fabgym.core.compiler import inline_routine, routine

STREAM = record_type([("state", np.uint64)])

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
_TAIL = 3.6541528853610088  # where the ziggurat's base layer ends (Marsaglia and Tsang, 2000)


def _ziggurat_edges() -> FloatArray:
    """Right edges of layers of equal area under exp(-x^2 / 2), from the base upward."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@inline_routine
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline_routine
def _next_bits(stream: Record) -> np.uint64:
    stream.state += _INCREMENT
    return _mix(stream.state)


@inline_routine
def branch_stream(stream: Record, parent: Record, index: int) -> None:
    """Start the `index`-th of the streams that descend from `parent`."""
    stream.state = _mix(parent.state + (np.uint64(index) + np.uint64(1)) * _INCREMENT)


@inline_routine
def seed_source(stream: Record, seed: int, source: int) -> None:
    """Make `stream` the parent of all streams of one source of chance."""
    stream.state = _mix(np.uint64(seed) + _INCREMENT)
    branch_stream(stream, stream, source)


@routine
def seed_stream(stream: Record, seed: int, source: int, index: int) -> None:
    """Start the stream of one source of chance; `index` tells its tools or lots apart."""
    seed_source(stream, seed, source)
    branch_stream(stream, stream, index)


@inline_routine
def uniform(stream: Record) -> float:
    """Uniform on the open interval (0, 1)."""
    return (np.int64(_next_bits(stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline_routine
def exponential(stream: Record) -> float:
    """Exponential with mean 1."""
    return -math.log(uniform(stream))


@routine
def normal(stream: Record) -> float:
    """Standard normal, by the ziggurat method."""
    while True:
        bits = _next_bits(stream)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        value = (np.int64(bits >> np.uint64(11)) * 2.0**-52 - 1.0) * _EDGES[layer]
        if abs(value) < _EDGES[layer + 1]:
            return value
        if layer == 0:
            while True:
                excess = exponential(stream) / _TAIL
                if 2.0 * exponential(stream) > excess * excess:
                    return math.copysign(_TAIL + excess, value)
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * value * value):
            return value


@inline_routine
def gamma(stream: Record, shape: float) -> float:
    """Gamma with scale 1."""
    if shape < 0.25:
        return _skewed_gamma(stream, shape)
    return _rounded_gamma(stream, shape)


@inline_routine
def _skewed_gamma(stream: Record, shape: float) -> float:
    """Ahrens and Dieter (1974). With so small a shape, it nearly always accepts at once."""
    position, test, value = _propose_gamma(stream, shape)
    if test <= 1.0 - value:
        return value
    return _judge_gamma(stream, shape, position, test, value)


@inline_routine
def _propose_gamma(stream: Record, shape: float) -> tuple[float, float, float]:
    position = (1.0 + shape / math.e) * uniform(stream)
    value = math.exp(math.log(position) / shape)
    return position, uniform(stream), value


@routine
def _judge_gamma(stream: Record, shape: float, position: float, test: float, value: float) -> float:
    """The full test of a proposal that the quick one left open, and of those after it."""
    while True:
        if position > 1.0:
            value = -math.log((1.0 + shape / math.e - position) / shape)
            if test <= value ** (shape - 1.0):
                return value
        elif test <= 1.0 - value or test <= math.exp(-value):
            return value
        position, test, value = _propose_gamma(stream, shape)


@routine
def _rounded_gamma(stream: Record, shape: float) -> float:
    """Marsaglia and Tsang (2000)."""
    boost = 1.0
    if shape < 1.0:
        boost = uniform(stream) ** (1.0 / shape)
        shape += 1.0
    level = shape - 1.0 / 3.0
    slope = 1.0 / math.sqrt(9.0 * level)
    while True:
        deviate = normal(stream)
        cube = (1.0 + slope * deviate) ** 3
        if cube > 0.0:
            test = uniform(stream)
            square = deviate * deviate
            if test < 1.0 - 0.0331 * square * square or math.log(test) < 0.5 * square + level * (
                1.0 - cube + math.log(cube)
            ):
                return level * cube * boost
