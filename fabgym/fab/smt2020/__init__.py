"""Reading a folder of the SMT2020 testbed (Kopp, Hassoun, Kalir and Mönch, 2020) as a fab."""

from pathlib import Path

from fabgym.core.errors import InputError
from fabgym.fab.model import Fab
from fabgym.fab.smt2020.lots import read_lots
from fabgym.fab.smt2020.routes import read_products
from fabgym.fab.smt2020.sheets import Folder
from fabgym.fab.smt2020.tools import add_calendars, add_setups, read_stations

__all__ = ["read_smt2020"]


def read_smt2020(path: Path) -> Fab:
    folder = Folder(path)
    tools = read_stations(folder)
    products, step_numbers = read_products(folder, tools.stations)
    add_setups(folder, tools, products)
    add_calendars(folder, tools)
    orders, initial = read_lots(folder, products, step_numbers)
    try:
        return Fab.load(
            name=path.resolve().name,
            time_unit="minute",
            stations=tools.stations,
            transport=tools.transport,
            products=products,
            orders=orders,
            initial=initial,
        )
    except InputError as error:
        raise InputError(f"{path} (steps counted from 0): {error}") from None
