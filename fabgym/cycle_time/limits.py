"""Linear limits on the product mix, as text and as numbers."""

import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError, unknown

_NUMBER = r"\d+/[1-9]\d*|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?"


def parse_limit(text: str, products: Sequence[str]) -> FloatArray:
    """A limit like "A + 2 B <= 0.6" as coefficients and a bound: `row[:-1] @ mix <= row[-1]`."""
    sides = re.split(r"([<>])=?", str(text).replace("\u2264", "<").replace("\u2265", ">"))
    if len(sides) != 3:
        raise InputError(f"limit {text!r} needs one <= or >=, as in '{products[0]} <= 0.6'.")
    row = _parse_sum(sides[0], products, text) - _parse_sum(sides[2], products, text)
    row[-1] *= -1
    if not row[:-1].any():
        raise InputError(f"limit {text!r} names no product. Choose from: {', '.join(products)}.")
    return (row if sides[1] == "<" else -row) + 0.0


def _parse_sum(side: str, products: Sequence[str], text: str) -> FloatArray:
    names = "|".join(re.escape(name) for name in sorted(products, key=len, reverse=True))
    term = re.compile(
        rf"\s*([+-]?)\s*(?:(?:({_NUMBER})\s*\*?\s*)??({names})|({_NUMBER}))\s*(?=[+-]|$)"
    )
    row, rest = np.zeros(len(products) + 1), side
    while match := term.match(rest):
        sign, factor, name, constant = match.groups()
        place = products.index(name) if name else -1
        row[place] += float(Fraction(sign + (factor or constant or "1")[:50]))
        if not (rest := rest[match.end() :]):
            return row
    word = re.sub(rf"^[\s+-]*(?:(?:{_NUMBER})\s*\*?\s*)?|\s*([+-].*)?$", "", rest)
    raise InputError(f"limit {text!r}: {unknown('product', word, products)}")


def describe_limit(row: FloatArray, products: Sequence[str]) -> str:
    sign = -1 if np.all(row[:-1] <= 0) else 1
    terms = []
    for factor, name in zip(sign * row[:-1], products, strict=True):
        if factor:
            terms.append("+" if factor > 0 else "-")
            terms.append(name if abs(factor) == 1 else f"{abs(factor):.6g} {name}")
    left = " ".join(terms).removeprefix("+ ")
    bound = sign * row[-1] + 0.0  # which turns -0 into 0
    return f"{left} {'<=' if sign > 0 else '>='} {bound:.6g}"


def share_limit(products: int, product: int, share: float, *, upper: bool) -> FloatArray:
    row = np.zeros(products + 1)
    row[product], row[-1] = 1, share
    return row if upper else -row + 0.0
