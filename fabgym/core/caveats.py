"""What a reader must know before trusting a policy's cost."""

from typing import Literal, Self

CaveatKind = Literal[
    "other environment",  # it was trained on another id
    "other scenario",  # it was trained on this id, with other keywords
    "other spaces",  # its observations or actions have other bounds here
    "lost scaling",  # it was trained under a VecNormalize whose statistics are missing
    "trained on test split",  # of the suite
    "does not repeat",  # the same episode gives another cost when it runs again
    "below bound",  # its cost is less than any honest policy's can be
    "members",  # it is a method, and its cost is the mean of its members
    "other",
]


class Caveat(str):
    """A sentence that follows a policy's name under a table. Programs go by its `kind`."""

    kind: CaveatKind

    def __new__(cls, text: str, kind: CaveatKind = "other") -> Self:
        caveat = super().__new__(cls, text)
        caveat.kind = kind
        return caveat


def kind_of(caveat: str) -> CaveatKind:
    """A policy may also state its caveats as plain strings."""
    return caveat.kind if isinstance(caveat, Caveat) else "other"
