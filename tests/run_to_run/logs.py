"""Logs of a small fab, simulated in plain Python and so independently of the plants."""

import numpy as np
import pandas as pd


def simulate_log(
    runs,
    seed=0,
    *,
    noise=(1.0,),
    theta=(0.6,),
    drift=(0.1,),
    offsets=(100.0, 130.0),
    mix=None,
    thread_spread=0.0,
    sampling=1.0,
    interval=0,
    step=0.0,
):
    """A frame of time, tool, product, measurement and perhaps maintenance, with no control."""
    draw = np.random.default_rng(seed)
    threads = np.array(offsets) + thread_spread * draw.normal(size=(len(noise), len(offsets)))
    tools = draw.integers(len(noise), size=runs)
    products = draw.choice(len(offsets), runs, p=mix)
    levels, ages, rows = np.zeros(len(noise)), np.zeros(len(noise)), []
    for time, (tool, product) in enumerate(zip(tools, products, strict=True)):
        serviced = bool(interval) and ages[tool] == interval
        if serviced:
            levels[tool], ages[tool] = step * draw.normal(), 0
        shock = noise[tool] * draw.normal()
        levels[tool] += drift[tool]
        value = threads[tool, product] + levels[tool] + shock
        levels[tool] += (1 - theta[tool]) * shock
        ages[tool] += 1
        measured = value if draw.uniform() < sampling else np.nan
        rows.append((time, f"T{tool}", f"P{product:02}", measured, int(serviced)))
    frame = pd.DataFrame(rows, columns=["time", "tool", "product", "measurement", "maintenance"])
    return frame if interval else frame.drop(columns="maintenance")


def controlled(frame, gains, *, by=("tool", "product"), weight=0.5, dither=0.0, seed=0):
    """The same runs under an EWMA for each `by`, whose recipes wander by `dither` in output."""
    draw, estimates, recipes = np.random.default_rng(seed), {}, []
    bases = frame.groupby("product")["measurement"].first()
    for run in frame.to_dict("records"):
        key, base = tuple(run[name] for name in by), bases[run["product"]]
        estimate = estimates.get(key, 0.0)
        recipes.append((dither * draw.normal() - base - estimate) / gains[run["product"]])
        estimates[key] = estimate + weight * (run["measurement"] - base - estimate)
    recipe = np.round(recipes, 3)
    output = frame["measurement"] + frame["product"].map(gains) * recipe
    return frame.assign(recipe=recipe, measurement=output)


def saved(frame, folder):
    frame.to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"
