"""Reading a model of the SMT2020 testbed (Kopp, Hassoun, Kalir and Mönch, 2020) as a fab."""

from fabgym.fab.smt2020.reader import is_smt2020, missing_orders, read_smt2020

__all__ = ["is_smt2020", "missing_orders", "read_smt2020"]
