import pytest

from fabgym.tasks import TASKS


@pytest.fixture
def few_episodes(monkeypatch):
    for name, task in TASKS.items():
        monkeypatch.setitem(TASKS, name, task._replace(episodes=4, quick_episodes=2))
