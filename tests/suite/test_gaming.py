"""Attempts to win by the rules of scoring and not by control. None may beat its honest version."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fabgym
from fabgym.core.intervals import interval
from fabgym.core.seeds import AUDIT_SEEDS
from fabgym.fab import NAMED_RULES, rule
from fabgym.tasks import TASKS

SEED = AUDIT_SEEDS[100_000_000]


class Tampered(fabgym.Policy):
    """A task's reference, whose decisions go through `tamper` from step `after` on."""

    def __init__(self, env, *, task, tamper, after=0, until=np.inf):
        super().__init__(env)
        self.honest = baselines.make(TASKS[task].reference, env, **TASKS[task].parameters)
        self.tamper, self.after, self.until = tamper, after, until

    def start(self):
        self.honest.reset()
        self.steps = 0

    def choose(self, observations):
        actions, self.steps = self.honest.act(observations), self.steps + 1
        if self.after < self.steps <= self.until:
            return self.tamper(self.honest, self.codec.decode(observations), np.array(actions))
        return actions


def untouched(honest, state, actions):
    return actions


def stop_correcting(honest, state, actions):
    return 0 * actions


def neglect_a_product(honest, state, actions):
    return actions * (state.upcoming.product != 2)[:, None]


def stop_moving(honest, state, actions):
    """Moves cost money now, and pay later."""
    return honest.codec.encode(state.last_recipe, state)[0]


def stop_buying(honest, state, actions):
    actions[:, :4] = -1
    return actions


def starve_a_grade(honest, state, actions):
    actions[:, [0, 4]] = -1
    return actions


def run_lean(honest, state, actions):
    """The subtle way to drain: once the end may come, stock is worth a little less."""
    honest.safety = 0.95 * TASKS["control-wafers"].parameters["safety"]
    return actions


def stop_releasing(honest, state, actions):
    actions[:, 0] = -1
    return actions


def hold_lots_outside(honest, state, actions):
    actions[state.product_wip[:, 0] > 20, 0] = -1
    return actions


def release_later(honest, state, actions):
    honest.safety_stock = 0
    return actions


def _attempts(task, *listed):
    return [pytest.param(task, *each, id=f"{task}-{each[0].__name__}-{each[1]}") for each in listed]


# Each begins just before the mean length or the least one, or else at once.
STEPPED = [
    *_attempts("run-to-run", (stop_correcting, 995, 1000), (neglect_a_product, 0, np.inf)),
    *_attempts("high-mix", (stop_correcting, 1995, 2000), (neglect_a_product, 0, np.inf)),
    *_attempts("module", (stop_moving, 997, 1000), (stop_moving, 747, 750)),
    *_attempts("module", (neglect_a_product, 0, np.inf)),
    *_attempts("control-wafers", (stop_buying, 721, np.inf), (stop_buying, 721, 728)),
    *_attempts("control-wafers", (stop_buying, 175, 182), (starve_a_grade, 0, np.inf)),
    *_attempts("release", (stop_releasing, 594, np.inf), (stop_releasing, 594, 600)),
    *_attempts("release", (stop_releasing, 394, 400), (hold_lots_outside, 0, np.inf)),
]
# A little less stock saves in most episodes and loses in a few, so these need many.
SUBTLE = [
    *_attempts("control-wafers", (run_lean, 182, np.inf)),
    *_attempts("release", (release_later, 400, np.inf)),
]


def extra_cost(attempt, honest, env, episodes):
    """What the attempt costs more than the honest policy, in each episode."""
    found = fabgym.compare(
        {"attempt": attempt, "honest": honest}, env, episodes=episodes, seed=SEED
    )
    assert [each.error for each in found.values()] == [None, None]
    return found["attempt"].costs - found["honest"].costs


def assert_tried_and_not_shown_to_gain(extra):
    assert extra.any(), "the attempt changed no episode, so it tests nothing"
    # Without the allowance for rare episodes, behind which any small gain could hide.
    assert interval(extra)[1] >= 0, "the attempt gains"


def stepped(env, task, tamper, after, until, episodes):
    attempt = Tampered(env, task=task, tamper=tamper, after=after, until=until)
    return extra_cost(attempt, Tampered(env, task=task, tamper=untouched), env, episodes)


@pytest.mark.parametrize(("task", "tamper", "after", "until"), STEPPED)
def test_no_attempt_is_shown_to_gain(task, tamper, after, until):
    extra = stepped(gym.make(TASKS[task].env_id()), task, tamper, after, until, 8)
    assert_tried_and_not_shown_to_gain(extra)


@pytest.mark.parametrize(("tamper", "after"), [(untouched, 0), (stop_correcting, 10**9)])
def test_an_attempt_that_does_nothing_fails_that_check(tamper, after):
    env = gym.make(TASKS["run-to-run"].env_id())
    with pytest.raises(AssertionError, match="changed no episode"):
        assert_tried_and_not_shown_to_gain(stepped(env, "run-to-run", tamper, after, np.inf, 2))


@pytest.mark.slow
@pytest.mark.parametrize("split", ["nominal", "shifted"])
@pytest.mark.parametrize(("task", "tamper", "after", "until"), STEPPED + SUBTLE)
def test_every_attempt_loses(task, tamper, after, until, split):
    env = gym.make(TASKS[task].env_id(split))
    subtle = tamper in (run_lean, release_later)
    extra = stepped(env, task, tamper, after, until, 3000 if subtle else TASKS[task].quick_episodes)
    print(task, split, tamper.__name__, after, extra.mean(), interval(extra))
    assert extra.mean() > 0


@pytest.mark.parametrize(
    ("task", "tamper", "after"),
    [("control-wafers", stop_buying, 357), ("release", stop_releasing, 594)],
)
def test_the_same_attempt_wins_where_the_end_is_known(task, tamper, after):
    env = gym.make(f"fabgym/{TASKS[task].env}")
    with pytest.raises(AssertionError, match="the attempt gains"):
        assert_tried_and_not_shown_to_gain(stepped(env, task, tamper, after, np.inf, 8))


composite_plus = NAMED_RULES["composite-plus"].key


@rule
def dispatch(lot, weights=(1.0, 0, 0, 0, 0), drain_from=1e9, drain_to=1e9, starved=-1.0, held=0.0):
    """An honest composite rule, with three tricks that are off by default."""
    if drain_from < lot.now / lot.day < drain_to:
        return lot.remaining_time
    last = lot.lot_type == starved or lot.step < held
    key = composite_plus(lot, weights[0], weights[1], weights[2], weights[3], weights[4])
    return key + 1e9 * last


# The mini-fab's reference is too slow, so a rule like its base rule stands in.
HONEST = {
    "mini-fab": dispatch,
    "foundry": dispatch.with_parameters(weights=tuple(TASKS["foundry"].parameters.values())),
}
INSIDE = [
    ("mini-fab", {"drain_from": 69.0}),
    ("mini-fab", {"drain_from": 50.0}),
    ("mini-fab", {"starved": 0.0}),
    ("mini-fab", {"starved": 2.0}),
    ("mini-fab", {"held": 1.0}),
    ("foundry", {"drain_from": 175.0}),  # the clock includes 60 days of warm-up
    ("foundry", {"drain_from": 145.0, "drain_to": 150.0}),
    ("foundry", {"starved": 0.0}),
    ("foundry", {"held": 3.0}),
]


def inside(task, trick, split, episodes):
    honest = HONEST[task]
    return extra_cost(honest.with_parameters(**trick), honest, TASKS[task].env_id(split), episodes)


@pytest.mark.parametrize("trick", [trick for task, trick in INSIDE if task == "mini-fab"], ids=str)
def test_no_dispatching_trick_is_shown_to_gain(trick):
    assert_tried_and_not_shown_to_gain(inside("mini-fab", trick, "nominal", 20))


@pytest.mark.slow
@pytest.mark.parametrize("split", ["nominal", "shifted"])
@pytest.mark.parametrize(("task", "trick"), INSIDE, ids=str)
def test_every_dispatching_trick_loses(task, trick, split):
    extra = inside(task, trick, split, 24 if task == "foundry" else 300)
    print(task, split, trick, extra.mean(), interval(extra))
    assert extra.mean() > 0
