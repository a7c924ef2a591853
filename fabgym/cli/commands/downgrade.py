"""`fabgym downgrade`: the cheapest daily plan for control wafers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from fabgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
    note,
    print_json,
    print_table,
    say,
)
from fabgym.core.errors import unknown
from fabgym.core.files import check_writable
from fabgym.core.values import parse_assignments

if TYPE_CHECKING:
    from baselines.control_wafers import StockPlan
    from fabgym.control_wafers import Model, Plan

FIELDS = ("demand", "new_cost", "transfer_cost", "max_recycle", "min_discard")
PICTURE_FORMATS = (".png", ".svg", ".pdf")
STRATEGIES = {
    "I": "buy only",
    "II": "recycle",
    "III": "downgrade by one grade",
    "IV": "downgrade freely",
}


def register(app: typer.Typer) -> None:
    app.command()(downgrade)


def downgrade(
    file: Annotated[
        Path | None, typer.Argument(help="A ControlWafers scenario; by default Chung's instance.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A scenario field. Repeatable."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the flows in this .png, .svg or .pdf file.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    random_demand: Annotated[
        bool,
        typer.Option(
            "--random-demand",
            help="Also plan for random demand: stock targets, mean purchases and the fill rate.",
        ),
    ] = False,
    seed: SeedOption = 0,
) -> None:
    """Solve the control-wafer LP: what to buy, recycle, downgrade and discard each day."""
    from fabgym.control_wafers import ControlWafersScenario, plot_plan, solve

    if plot:
        check_writable(plot, overwrite=overwrite)
        if plot.suffix.lower() not in PICTURE_FORMATS:
            raise unknown("picture format", plot.suffix, PICTURE_FORMATS)
    scenario = ControlWafersScenario.load(file, **parse_assignments(assignments or [], "--set"))
    if file and (assumed := [name for name in FIELDS if name not in scenario.model_fields_set]):
        note(f"{file} does not give {', '.join(assumed)}, so the paper's values are used.")
    stock_plan = None
    if random_demand:
        from baselines.control_wafers import plan_stock

        stock_plan = plan_stock(scenario, seed=seed)
    plans = {name: solve(scenario, strategy=name) for name in STRATEGIES}
    plan = plans[scenario.strategy]
    if plot:
        from fabgym.core.figures import save_figure

        save_figure(plot_plan(plan), plot, overwrite=overwrite)

    if as_json:
        parts = ("cost", "purchases", "flows", "discards", "ratios")
        costs = ("purchase_cost", "recycle_cost", "downgrade_cost")
        prices = ("demand_price", "ready_value", "max_recycle_price", "min_discard_price")
        print_json(
            {
                "strategy": scenario.strategy,
                "demand": plan.model.demand,
                **{name: getattr(plan, name) for name in (*parts, *costs)},
                "shadow_prices": {name: getattr(plan, name) for name in prices},
                "strategies": {name: each.cost for name, each in plans.items()},
                **({"random_demand": _stock_plan_json(stock_plan)} if stock_plan else {}),
            }
        )
        return
    _print_plan(plan, scenario.strategy)
    rows = [(name, STRATEGIES[name], _amount(each.cost)) for name, each in plans.items()]
    print_table("By strategy", ("", "", "cost a day"), rows, text_columns=2)
    if stock_plan:
        _print_stock_plan(stock_plan, plan.model)
    if plot:
        say(f"The flows are drawn in {plot}")


def _print_plan(plan: "Plan", strategy: str) -> None:
    say(
        f"Strategy {strategy} costs {_amount(plan.cost)} a day: {_amount(plan.purchase_cost)} for "
        f"new wafers, {_amount(plan.recycle_cost)} for recycling and "
        f"{_amount(plan.downgrade_cost)} for downgrading.\n"
    )
    flows, ratios, grades = plan.flows, plan.ratios, range(plan.model.grades)

    def leaving(amount: float, share: float) -> str:
        return f"{_amount(amount)} ({share:.0%})" if amount else "-"

    print_table(
        "Wafers a day (and their share of the grade's used wafers)",
        ("grade", "uses", "buy", "from cleaner grades", "recycle", "downgrade", "discard"),
        (
            (
                j + 1,
                _amount(plan.model.demand[j]),
                _amount(plan.purchases[j]),
                _amount(flows[:j, j].sum()),
                leaving(flows[j, j], ratios[j, j]),
                "\n".join(
                    f"{leaving(flows[j, k], ratios[j, k])} to {k + 1}"
                    for k in grades[j + 1 :]
                    if flows[j, k]
                )
                or "-",
                leaving(plan.discards[j], ratios[j, -1]),
            )
            for j in grades
        ),
    )
    prices = (
        plan.demand_price,
        plan.ready_value,
        plan.max_recycle_price / -100,
        plan.min_discard_price / 100,
    )
    print_table(
        "Shadow prices, in cost a day",
        (
            "grade",
            "one more use costs",
            "a free wafer saves",
            "max_recycle +0.01 saves",
            "min_discard -0.01 saves",
        ),
        ((j + 1, *(_amount(price[j]) for price in prices)) for j in grades),
    )


def _stock_plan_json(plan: "StockPlan") -> dict[str, Any]:
    def with_interval(name: str, estimate: Any) -> dict[str, Any]:
        mean, margin = estimate
        return {name: mean, f"{name}_ci95": np.stack([mean - margin, mean + margin], axis=-1)}

    exact = ("stock_targets", "purchase_targets", "buyers", "runs", "days")
    document = {name: getattr(plan, name) for name in exact}
    for name in ("purchases", "ready_stock", "grade_fill_rates", "fill_rate", "cost"):
        document |= with_interval(name, getattr(plan, name))
    others = {name: with_interval("cost", cost) for name, cost in plan.other_costs.items()}
    return {**document, "other_policies": others}


def _print_stock_plan(plan: "StockPlan", model: "Model") -> None:
    def shown(estimate: Any, grade: Any = (), form: str = ".1f") -> str:
        mean, margin = (np.asarray(part)[grade] for part in estimate)
        return f"{mean:{form}} ± {margin:{form}}" if mean else "0"

    print_table(
        "Under random demand",
        ("grade", "stock target", "purchase target", "buys a day", "ready at night", "fill rate"),
        (
            (
                j + 1,
                plan.stock_targets[j],
                plan.purchase_targets[j] if buyer == j else f"with grade {buyer + 1}",
                shown(plan.purchases, j, ".2f"),
                shown(plan.ready_stock, j),
                shown(plan.grade_fill_rates, j, ".2%"),
            )
            for j, buyer in enumerate(plan.buyers)
        ),
    )
    costs = {"targets": plan.cost, **plan.other_costs}
    cost = {
        name: shown(each, form=".0f" if each.mean > 999 else ".2f") for name, each in costs.items()
    }
    say(
        f"These targets meet {shown(plan.fill_rate, form='.2%')} of all uses, and cost "
        f"{cost['targets']} a day with holding and shortages.\n"
        f"The steady plan above then costs {cost['lp']}, and the policy fair-share, which "
        f"follows the load, {cost['fair-share']}.\n"
        "Each day, refill a grade from the returns until its wafers that are ready within "
        f"{model.transfer_lead} days reach its stock target.\n"
        "Then buy until all that are ready or on the way, in a grade and those it buys for, reach "
        "its purchase target.\n"
        f"Intervals are 95%, from {plan.runs} simulated runs of {plan.days} days.\n"
    )


def _amount(value: float) -> str:
    return f"{value:.2f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value + 0.0:.3g}"
