"""`fabgym downgrade`: the cheapest daily plan for control wafers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fabgym.cli.output import JsonOption, OverwriteOption, note, print_json, print_table, say
from fabgym.cli.values import parse_assignments
from fabgym.core.errors import unknown
from fabgym.core.files import check_writable

if TYPE_CHECKING:
    from fabgym.control_wafers import Plan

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
            }
        )
        return
    _print_plan(plan, scenario.strategy)
    rows = [(name, STRATEGIES[name], _amount(each.cost)) for name, each in plans.items()]
    print_table("By strategy", ("", "", "cost a day"), rows, text_columns=2)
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


def _amount(value: float) -> str:
    return f"{value:.2f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value + 0.0:.3g}"
