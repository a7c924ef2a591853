"""How a snapshot names the steps of a route: by their names, or by their numbers from 0."""

from collections import defaultdict

from fabgym.core.errors import InputError, unknown
from fabgym.core.tables.cells import label_key
from fabgym.fab.parts import Product


class StepNames:
    """Where steps have names such as 10 and 20, a bare number is a name, and #3 is a number."""

    def __init__(self, name: str, product: Product) -> None:
        self._product, self._names = name, [step.name for step in product.route]
        self._numbers: dict[str, list[int]] = defaultdict(list)
        for number, step_name in enumerate(self._names):
            if step_name is not None:
                self._numbers[label_key(step_name)].append(number)
        self._takes_bare_numbers = all(
            numbers == [int(key)] for key, numbers in self._numbers.items() if _is_whole(key)
        )

    def number(self, text: str) -> int:
        """The step that a cell names."""
        key, last = label_key(text), len(self._names) - 1
        if numbers := self._numbers.get(key):
            if len(numbers) > 1:
                choices = " or ".join(map(self.label, numbers[:10]))
                raise InputError(f"{self._product!r} has several steps {text!r}. Write {choices}.")
            return numbers[0]
        digits = key.removeprefix("#")
        if _is_whole(digits) and (self._takes_bare_numbers or digits != key):
            if int(digits) > last:
                raise InputError(
                    f"{self._product!r} has no step {text}. Its steps count from 0 to {last}."
                )
            return int(digits)
        names = [name for name in self._names if name is not None]
        problem = f"unknown step {text!r:.80}."
        if names:
            problem = str(unknown("step", text, names))
        mark = "" if self._takes_bare_numbers else "#"
        raise InputError(f"{problem} {self._product!r} has the steps {mark}0 to {mark}{last}.")

    def label(self, number: int) -> str:
        """A text for which `number` gives this step."""
        name = self._names[number]
        if name is not None and len(self._numbers[label_key(name)]) == 1:
            return name
        return str(number) if self._takes_bare_numbers else f"#{number}"


def _is_whole(text: str) -> bool:
    return text.isdecimal() and len(text) < 16
