"""A forecast from today's WIP: when each lot comes out, and what an outage or a rule changes."""

from fabgym.planning.forecasting.backtesting import Backtest, backtest
from fabgym.planning.forecasting.dispatch_list import DispatchList, RankedLot
from fabgym.planning.forecasting.entry_point import forecast
from fabgym.planning.forecasting.estimates import Change, LotForecast, WeekForecast
from fabgym.planning.forecasting.results import Forecast

__all__ = [
    "Backtest",
    "Change",
    "DispatchList",
    "Forecast",
    "LotForecast",
    "RankedLot",
    "WeekForecast",
    "backtest",
    "forecast",
]
