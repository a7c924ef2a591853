"""Running a user's Python file: a plant, a policy or a rule. Each file runs once."""

import ast
import hashlib
import re
import sys
import traceback
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from fabgym.core.errors import InputError
from fabgym.core.files import PathLike
from fabgym.core.text import read_text
from fabgym.core.values import parse_parameters

_OWN_PACKAGES = {"fabgym", "baselines"}

_folders: set[str] = set()  # those that were added to `sys.path`
_ran_from: dict[Path, dict[Path, str]] = {}  # by file, the sources as they were when it ran


class CodeReference(NamedTuple):
    """`file.py:member:key=value,...`, in its parts. `member` may be empty."""

    path: str
    member: str
    parameters: dict[str, Any]


class UserFile(NamedTuple):
    module: ModuleType
    sources: dict[Path, str]  # its own text first, then that of the files beside it that it imports


def parse_code_reference(text: str, place: str) -> CodeReference | None:
    """None if `text` names no Python file."""
    match = re.fullmatch(r"(.+?\.py)(?::([^:]*))?(?::(.*))?", text, re.DOTALL | re.IGNORECASE)
    if not match:
        return None
    path, member, listed = match.groups(default="")
    return CodeReference(path, member, parse_parameters(listed, place))


def load_file(path: PathLike) -> UserFile:
    """Run a file, unless it has run and neither it nor a file that it imports was edited since.

    So a plant and a policy from one file share its classes, as do two files that import a third.
    """
    file = Path(path).resolve()
    if not file.is_file():
        raise InputError(f"there is no file {path}. Check the name.")
    sources = _sources(file, read_text(path))
    _search_in(file.parent)
    _forget_edited(sources)
    module = _module_of(file)
    if module is None:
        for imported in list(sources)[1:]:
            _claim_name(imported, file.parent)
        module = _run(file, sources[file], shown=path)
    for each in sources:
        if loaded := _module_of(each):
            _ran_from.setdefault(each, sources)
            cloudpickle.register_pickle_by_value(loaded)  # a cluster's workers lack these files
    return UserFile(module, sources)


def load_module(name: str) -> None:
    """Import a module, which may lie in the working folder."""
    folder, before = Path.cwd(), {*sys.modules, *_OWN_PACKAGES}
    _search_in(folder)
    try:
        import_module(name)
    except Exception as error:
        raise InputError(f"{name} cannot be imported. {failure_of(error)}") from error
    for new in {each.partition(".")[0] for each in sys.modules} - before:
        if _file_of(sys.modules.get(new)) in (folder / f"{new}.py", folder / new / "__init__.py"):
            cloudpickle.register_pickle_by_value(sys.modules[new])  # workers lack this folder


def failure_of(error: BaseException) -> str:
    """An error on one line, with the last place in the user's own code that it passed."""
    if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
        raise KeyboardInterrupt  # Numba reports Ctrl-C as a SystemError
    package = Path(__file__).parents[1]
    place = ""
    for frame in traceback.extract_tb(error.__traceback__):
        is_library = "site-packages" in frame.filename or frame.filename.startswith("<frozen")
        if not (is_library or Path(frame.filename).is_relative_to(package)):
            place = f" ({Path(frame.filename).name}, line {frame.lineno})"
    message = " ".join(str(error).split())
    return f"{type(error).__name__}: {message:.500}{place}"


def _run(file: Path, text: str, shown: PathLike) -> ModuleType:
    module = ModuleType(_module_name(file))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    # Python would take a quick edit of the same length for the bytecode that it has.
    wrote_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(text, str(file), "exec"), vars(module))
    except BaseException as error:
        sys.modules.pop(module.__name__, None)
        if isinstance(error, KeyboardInterrupt):
            raise
        raise InputError(f"{shown} cannot be loaded. {failure_of(error)}") from None
    finally:
        sys.dont_write_bytecode = wrote_none
    return module


def _module_name(file: Path) -> str:
    """The name that `import` gives the file, unless it is taken, as by a file called random.py."""
    name = file.stem
    if name.isidentifier() and name not in sys.modules and name not in _OWN_PACKAGES:
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() == file:
            return name
    return "_fabgym_user_" + hashlib.sha256(bytes(file)).hexdigest()[:12]


def _search_in(folder: Path) -> None:
    """Let `import` search a user's folder: after the installed packages, before older folders."""
    name = str(folder)
    if name in _folders or name not in sys.path:
        _folders.add(name)
        older = [each for each in sys.path if each in _folders and each != name]
        sys.path[:] = [*(each for each in sys.path if each not in _folders), name, *older]
    invalidate_caches()


def _forget_edited(sources: dict[Path, str]) -> None:
    """After an edit, make the file run again, with all those that ran together with it."""
    for file in sources:
        earlier = _ran_from.get(file, {})
        if any(sources.get(each, text) != text for each, text in earlier.items()):
            del _ran_from[file]
            for name in _module_names(file):
                del sys.modules[name]


def _claim_name(file: Path, folder: Path) -> None:
    """Make `import` give this file, and not one of the same name from another user's folder."""
    parts = file.relative_to(folder).with_suffix("").parts
    name = ".".join(parts).removesuffix(".__init__")
    holder = _file_of(sys.modules.get(name))
    if holder != file and holder in _ran_from:
        del sys.modules[name]
        if loaded := _module_of(file):
            sys.modules[name] = loaded


def _file_of(module: object) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file) if isinstance(file, str) else None


def _module_names(file: Path) -> list[str]:
    return [
        name
        for name, module in list(sys.modules.items())
        if getattr(module, "__dict__", {}).get("__file__") == str(file) and name != "__main__"
    ]


def _module_of(file: Path) -> ModuleType | None:
    names = _module_names(file)
    return sys.modules[names[0]] if names else None


def _sources(file: Path, text: str) -> dict[Path, str]:
    """The text of a file, and of those in its folder that it imports, directly or not."""
    folder = file.parent
    sources, unread = {file: text}, [text]
    while unread:
        for name in _imported_names(unread.pop()):
            for found in (folder / f"{name}.py", *sorted((folder / name).rglob("*.py"))):
                if found.is_file() and found not in sources:
                    sources[found] = found.read_text(encoding="utf-8-sig", errors="replace")
                    unread.append(sources[found])
    return sources


def _imported_names(text: str) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):
        return []  # running the file reports that, with its line
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    return sorted({name.partition(".")[0] for name in names} - _OWN_PACKAGES)
