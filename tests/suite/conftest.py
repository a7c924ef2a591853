import pytest

from fabgym.tasks import TASKS


@pytest.fixture
def few_episodes(monkeypatch):
    for name, task in TASKS.items():
        few = 16 if name == "control-wafers" else 2  # whose gap is small beside its noise
        monkeypatch.setitem(TASKS, name, task._replace(episodes=2 * few, quick_episodes=few))
