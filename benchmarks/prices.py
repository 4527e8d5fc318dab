"""Fits the table of prices in `pyomo_patterns.prices` to the time that searches take here.

Each part of each search gives one equation: its counted units times their prices should be its own
CPU time. The fit is by nonnegative least squares on relative errors, and a price that the runs
hardly use stays near its old value. All prices are then scaled so that the total effort stays the
same, since only their ratios matter to a search.
"""

import argparse
import re
import time
from collections import Counter, defaultdict
from pathlib import Path
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

import pyomo_patterns as pp
from benchmarks.models import index
from benchmarks.runner import table
from pyomo_patterns import prices
from pyomo_patterns.core.ledger import Ledger

PRICES = {name: price for name, price in vars(prices).items() if isinstance(price, prices.Price)}

UNCOUNTED = ("conic nodes", "presolve")
"""The parts whose work is estimated from sizes, or not counted."""

SHORTEST = 0.02
"""Seconds. The error of a shorter part counts relative to this."""

PRIOR = 0.5
"""The weight of each old price, beside a weight of 1 for each equation."""


def measured(path, seconds):
    """For each part of one search, its counts of units, and its CPU time under "seconds"."""
    names = {id(price): name for name, price in PRICES.items()}
    parts, stack, clock = defaultdict(Counter), [Counter()], [time.process_time()]
    real_open, real_close = Ledger.open, Ledger.close

    def book():
        now = time.process_time()
        stack[-1]["seconds"] += now - clock[0]
        clock[0] = now

    def spent(price, count=1.0):
        stack[-1][names[id(price)]] += count
        return price * count

    def opened(ledger):
        book()
        stack.append(Counter())
        return real_open(ledger)

    def closed(ledger, part, *rest):
        book()
        parts[part].update(stack.pop())
        real_close(ledger, part, *rest)

    model = pp.read(path)
    with (
        mock.patch.object(prices.Price, "spent", spent),
        mock.patch.multiple(Ledger, open=opened, close=closed),
    ):
        pyo.SolverFactory("polypat").solve(model, timelimit=seconds, load_solutions=False)
    return [counts for part, counts in parts.items() if part not in UNCOUNTED and len(counts) > 1]


def fitted(equations):
    """The factor for each price, and the relative errors of the equations before and after."""
    efforts = np.array([[row[name] * price for name, price in PRICES.items()] for row in equations])
    seconds = np.array([row["seconds"] for row in equations])
    seconds *= efforts.sum() / seconds.sum()
    sizes = np.maximum(np.maximum(seconds, efforts.sum(axis=1)), SHORTEST)
    matrix = np.vstack([efforts / sizes[:, None], PRIOR * np.eye(len(PRICES))])
    factors = nnls(matrix, np.append(seconds / sizes, np.full(len(PRICES), PRIOR)))[0]
    used = efforts.any(axis=0)
    factors = np.where(used, factors * efforts.sum() / (efforts @ factors).sum(), 1.0)
    errors = [np.abs(efforts @ f - seconds) / sizes for f in (np.ones(len(PRICES)), factors)]
    return factors, errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="each with .nl files and index.csv")
    parser.add_argument("--every", type=int, default=6, help="take every n-th model")
    parser.add_argument("--seconds", type=float, default=2.0, help="the time limit of one run")
    parser.add_argument("--write", action="store_true", help="put the new prices into the table")
    given = parser.parse_args()
    paths = [f / f"{row['name']}.nl" for f in given.folders for row in index(f)[:: given.every]]
    with threadpool_limits(1):
        factors, errors = fitted([row for path in paths for row in measured(path, given.seconds)])
    new = {
        name: f"{PRICES[name] * f:.1e}" for name, f in zip(PRICES, factors, strict=True) if f != 1
    }
    print(table(["Unit", "Price", "Fitted"], [[n, f"{PRICES[n]:.1e}", p] for n, p in new.items()]))
    print("Mean relative error: {:.2f} before, {:.2f} after".format(*map(np.mean, errors)))
    if given.write:
        text = Path(prices.__file__).read_text()
        for name, price in new.items():
            text = re.sub(rf"^{name} = .*", f"{name} = Price({price})", text, flags=re.M)
        Path(prices.__file__).write_text(text)


if __name__ == "__main__":
    main()
