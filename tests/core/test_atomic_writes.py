"""A file that is replaced stays the same file to its users: its links and its mode are kept."""

import os
import stat

import pytest

from fabgym import InputError
from fabgym.core.figures import new_figure, save_figure
from fabgym.core.files import atomic, write_json, write_text

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
WRITERS = {
    "a.txt": lambda path: write_text(path, "new", overwrite=True),
    "a.json": lambda path: write_json(path, {"new": 1}, overwrite=True),
    "a.svg": lambda path: save_figure(new_figure(1, 1), path, overwrite=True),
}


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_a_chain_of_links_and_the_mode_are_kept(tmp_path, name, mode):
    target = tmp_path / "elsewhere" / "stored"
    target.parent.mkdir()
    target.write_text("old")
    target.chmod(mode)
    (tmp_path / "between").symlink_to("elsewhere/stored")
    (tmp_path / name).symlink_to("between")
    WRITERS[name](tmp_path / name)
    assert os.readlink(tmp_path / name) == "between"
    assert (target.read_text() != "old", mode_of(target)) == (True, mode)
    assert list(target.parent.iterdir()) == [target]


def test_a_private_file_is_private_while_it_is_written(tmp_path):
    (tmp_path / "state").touch(mode=0o600)
    with atomic(tmp_path / "state", overwrite=True) as scratch:
        scratch.write_text("secret")
        assert mode_of(scratch) == 0o600


def test_a_link_to_nothing_gets_its_target_with_the_usual_mode(tmp_path):
    (tmp_path / "link").symlink_to("new")
    (tmp_path / "usual").touch()
    write_text(tmp_path / "link", "text")
    assert (tmp_path / "new").read_text() == "text"
    assert mode_of(tmp_path / "new") == mode_of(tmp_path / "usual")


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="device or a pipe"):
        write_text(tmp_path / "pipe", "text", overwrite=True)
