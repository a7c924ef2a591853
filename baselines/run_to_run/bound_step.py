"""What the controllers that decide in compiled code have in common."""

from typing import Any


def overrides(owner: object, originals: dict[str, Any]) -> bool:
    """Whether any method of `owner` is not the function of that name in `originals`."""
    for name, original in originals.items():
        if getattr(getattr(owner, name), "__func__", None) is not original:
            return True
    return False


class HasBoundStep:
    """For a controller whose cached property `_step` holds the addresses of its arrays.

    The step is dropped whenever an attribute is replaced, and is never copied.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self).pop("_step", None)
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_step"}
