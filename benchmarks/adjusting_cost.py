"""What the model of a variable costs, in units of one least-squares fit on its linear terms.

python -m benchmarks.adjusting_cost [--rows 1000] [--variables 200] [--memory] [--screen 20000]
"""

import argparse
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import psutil

import hhg
from benchmarks import cohorts
from benchmarks.measure import peak_bytes
from hhg._adjusting import Adjuster, Model, normal_scores

TURN = 20


def as_adjusters(columns):
    adjusters = []
    for title, values in columns.items():
        if values.dtype.kind == "f":
            adjusters.append(Adjuster(title, values, True))
        else:
            adjusters.append(Adjuster(title, np.unique(values, return_inverse=True)[1], False))
    return adjusters


def linear_terms(adjusters):
    terms = [np.ones(len(adjusters[0].values))]
    for _, values, is_numeric in adjusters:
        if is_numeric:
            terms.append(cohorts.standardised(values))
        else:
            terms += [values == category for category in np.unique(values)[1:]]
    return np.column_stack(terms)


def scores_of(values):
    return normal_scores(np.unique(values, return_inverse=True)[1])


def seconds(function, inputs):
    start = time.process_time()
    for each in inputs:
        function(each)
    return time.process_time() - start


def compare(name, function, inputs, terms, targets):
    """Time the two in short turns, so that a busy machine slows both alike."""
    function(inputs[0])
    ours = 0.0
    plain = 0.0
    for start in range(0, len(inputs), TURN):
        ours += seconds(function, inputs[start : start + TURN])
        plain += seconds(partial(np.linalg.lstsq, terms), targets[start : start + TURN])
    milliseconds = 1000 / len(inputs)
    print(f"| {name} | {ours * milliseconds:.2f} | {plain * milliseconds:.2f} | {ours / plain:.1f} |")


def report_times(rng, n, count):
    columns = cohorts.people(rng, n)
    adjusters = as_adjusters(columns)
    model = Model(adjusters)
    terms = linear_terms(adjusters)
    risk = cohorts.risk(columns)
    age, weight = cohorts.standardised(columns["age"]), cohorts.standardised(columns["weight"])
    effects = {
        "null": 0,
        "linear": risk,
        "bent": 2 * np.maximum(risk, 0),
        "bent, curved and a product": 2 * np.maximum(risk, 0) + 0.5 * age**2 + 0.5 * age * weight,
    }
    print("| Step | ms | lstsq, ms | Ratio |\n|---|---|---|---|")
    for name, effect in effects.items():
        targets = [scores_of(effect + rng.normal(size=n)) for _ in range(count)]
        compare(f"fit: {name}", model.fit, targets, terms, targets)
    complete_rows = [np.flatnonzero(rng.random(n) > 0.05) for _ in range(count)]
    compare("take", model.take, complete_rows, terms, targets)
    compare("explains_wholly", lambda keys: model.explains_wholly(keys, True), targets, terms, targets)


def report_memory(rng):
    x, _, columns = cohorts.many_adjusters(rng, 100_000)
    adjusters = as_adjusters(columns)
    target = scores_of(np.maximum(x, 0) + rng.normal(size=len(x)))
    tracemalloc.start()
    start = time.process_time()
    model = Model(adjusters)
    making = time.process_time() - start
    fitting = seconds(model.fit, [target])
    held, peak = tracemalloc.get_traced_memory()
    print(f"100,000 rows, 20 adjusters: {making:.1f} s to make, and {fitting:.1f} s to fit a bend")
    print(f"{held / 1e6:.0f} MB held, and {peak / 1e6:.0f} MB at the peak")


def screen(count, is_adjusted):
    """Fine variables that follow the adjusters, against one outcome: its CPU seconds and peak bytes."""
    rng = np.random.default_rng(0)
    columns = cohorts.people(rng, 1000)
    data = rng.normal(size=(1000, count))
    data += cohorts.risk(columns)[:, None]
    spec = hhg.IndependenceSpec(1000)
    options = {"target": rng.normal(size=1000), "threads": 1, "adjust_for": columns if is_adjusted else None}
    options["table"] = hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 999))
    hhg.pairwise(data[:, :50], **options)
    return seconds(partial(hhg.pairwise, **options), [data]), peak_bytes(psutil.Process())


def report_screen(rng, count):
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        (plain, least), (adjusted, most) = pool.map(screen, [count] * 2, [False, True])
    terms = linear_terms(as_adjusters(cohorts.people(rng, 1000)))
    one_fit = seconds(partial(np.linalg.lstsq, terms), rng.normal(size=(5000, 1000))) / 5000
    print(
        f"{count:,} variables: {plain:.0f} s and {least / 1e6:.0f} MB; adjusted, {adjusted:.0f} s and "
        f"{most / 1e6:.0f} MB"
    )
    print(f"Adjusting a variable costs {(adjusted - plain) / count / one_fit:.1f} times its lstsq")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--variables", type=int, default=200)
    parser.add_argument("--memory", action="store_true", help="also measure a large cohort's memory")
    parser.add_argument("--screen", type=int, help="also screen so many variables, with and without")
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    report_times(rng, arguments.rows, arguments.variables)
    if arguments.memory:
        report_memory(rng)
    if arguments.screen:
        report_screen(rng, arguments.screen)


if __name__ == "__main__":
    main()
