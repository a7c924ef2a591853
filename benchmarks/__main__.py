"""Run every module that has a `measure()`, or those named. Exits 1 if a "must" is missed."""

import os
import pkgutil
import sys
from importlib import import_module

import benchmarks

os.environ.setdefault("OMP_NUM_THREADS", "1")


def main() -> int:
    topics = sys.argv[1:] or [
        module.name for module in pkgutil.iter_modules(benchmarks.__path__) if module.name[0] != "_"
    ]
    print("| Work | Against | Ratio | Must | Aim | Meets | Detail |\n" + "|---" * 7 + "|")
    missed = 0
    for topic in topics:
        for ratio in getattr(import_module(f"benchmarks.{topic}"), "measure", list)():
            sign = "≤" if ratio.at_most else "≥"
            verdict = "must" if ratio.meets(ratio.must) else "MISSED"
            if ratio.aim is not None and ratio.meets(ratio.aim):
                verdict = "aim"
            missed += verdict == "MISSED"
            aim = "" if ratio.aim is None else f"{sign} {ratio.aim:g}"
            value = f"{ratio.value:.3g}" if ratio.value < 1000 else f"{ratio.value:.0f}"
            cells = ratio.work, ratio.against, value, f"{sign} {ratio.must:g}", aim, verdict
            print("|", " | ".join((*cells, ratio.detail)), "|", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
