import numpy as np
import pytest
from scipy import stats

from fabgym.core.compiler import kernel
from fabgym.core.streams import STREAM, _next_bits, exponential, gamma, normal, seed_stream, uniform


@kernel
def _fill(streams, source, shape, out):
    stream = streams[0]
    seed_stream(stream, 7, source, 0)
    for row in range(len(out)):
        out[row, 0] = uniform(stream)
        out[row, 1] = exponential(stream)
        out[row, 2] = normal(stream)
        out[row, 3] = gamma(stream, shape)


@kernel
def _bits(streams):
    return _next_bits(streams[0])


def draws(source=0, shape=1.0):
    out = np.zeros((400_000, 4))
    _fill(np.zeros(1, STREAM), source, shape, out)
    return out


def test_the_generator_gives_the_published_splitmix64_sequence():
    streams = np.array([(1234567,)], STREAM)
    assert [_bits(streams) for _ in range(2)] == [6457827717110365317, 3203168211198807973]


@pytest.mark.parametrize(("column", "law"), [(0, "uniform"), (1, "expon"), (2, "norm")])
def test_draws_follow_their_law(column, law):
    assert stats.kstest(draws()[:, column], law).pvalue > 0.001


def test_the_normal_tail_has_its_weight():
    values = np.concatenate([draws(source)[:, 2] for source in range(10)])
    beyond = int((np.abs(values) > 3.8).sum())
    assert stats.binomtest(beyond, len(values), 2 * stats.norm.sf(3.8)).pvalue > 0.001


@pytest.mark.parametrize("shape", [1 / 37.5, 0.2, 0.6, 1.0, 9.0])
def test_gamma_follows_its_law_and_its_tail(shape):
    values = draws(shape=shape)[:, 3]
    assert stats.kstest(values, stats.gamma(shape).cdf).pvalue > 0.001
    beyond = int((values > stats.gamma(shape).isf(0.001)).sum())
    assert stats.binomtest(beyond, len(values), 0.001).pvalue > 0.001


def test_sources_are_uncorrelated():
    assert abs(np.corrcoef(draws(0)[:, 0], draws(1)[:, 0])[0, 1]) < 0.006
