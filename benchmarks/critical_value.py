"""Two million trials of the trilateration network's critical value, against NumPy drawing their random numbers.

python benchmarks/critical_value.py
"""

import tracemalloc
from timeit import timeit

import numpy as np

import skf_monitor as skf
from skf_monitor.geodesy import network_slrtupi

TRIALS = 2_000_000


def draw_only(observations, batch):
    """One number for each difference, in batches that stay in the cache: the fastest way that NumPy has."""
    rng, numbers = np.random.default_rng(0), np.empty((observations, batch))
    for _ in range(TRIALS // batch):
        rng.standard_normal(out=numbers)


def peak_memory(procedure, trials):
    tracemalloc.start()
    procedure.critical_value(0.01, trials=trials)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    procedure = network_slrtupi(skf.load_network("trilateration"))
    passes = [
        lambda: procedure.critical_value(0.01, trials=TRIALS),
        lambda: draw_only(len(procedure.model.observations), 8000),
    ]
    ours, theirs = np.min([[timeit(one, number=1) for one in passes] for _ in range(5)], axis=0)
    print(f"skf-monitor {ours:.2f} s, NumPy's draws {theirs:.2f} s, ratio {ours / theirs:.2f}")
    for trials in (TRIALS // 10, TRIALS):
        print(f"peak memory at {trials:,} trials: {peak_memory(procedure, trials):.1f} MB")
