"""A fleet of simulated sensors, a tenth of which move: how the ranking finds them, and how fast the run is.

python benchmarks/fleet.py [SENSORS] [--workers N | --scheduler ADDRESS] [--keep DIR]
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import skf_monitor as skf
from skf_monitor.fleet.local import usable_cores

SHIFT = 4.0  # mm
YEARS, TRAINING = 10, 4
PEER_SENSORS = 10
TIMES = pd.date_range("2010-01-04", periods=52 * YEARS, freq="7D", tz="UTC", name="time")


def simulated_fleet(count, seed=0):
    """Weekly readings in mm, and the movement that was added to each sensor. The noise is not the package's own."""
    rng = np.random.default_rng(seed)
    years = np.asarray((TIMES - TIMES[0]) / pd.Timedelta(days=365.25))
    columns, truth = {}, {}
    for number in range(count):
        name, noise = f"simulated_{number:04d}_mm", rng.uniform(0.3, 1.0)
        y = rng.uniform(1, 8) * np.sin(2 * np.pi * (years + rng.random())) + rng.normal(0, 0.5) * years
        y += noise * (lfilter([0.6], [1, -rng.uniform(0.3, 0.8)], rng.normal(size=len(y))) + rng.normal(0, 0.8, len(y)))
        y += (rng.random(len(y)) < 0.005) * rng.normal(0, 20 * noise, len(y))
        y[rng.random(len(y)) < 0.03] = np.nan
        if number % 10 == 0:
            kind = ("step", "drift")[number // 10 % 2]
            size, onset = rng.choice([-1, 1]) * rng.uniform(1.5, 4) * SHIFT, rng.uniform(TRAINING + 0.5, YEARS - 1.5)
            y += size * (years >= onset if kind == "step" else np.maximum(years - onset, 0))
            truth[name] = kind
        columns[name] = y.round(2)
    return pd.DataFrame(columns, TIMES), pd.Series(truth)


def run_fleet(path, output, options):
    command = [sys.executable, "-m", "skf_monitor", "fleet", path, "--limit", f"shift={SHIFT}", "-o", output, "--json"]
    start = time.perf_counter()
    printed = subprocess.run([*command, *options], stdout=subprocess.PIPE, check=True).stdout
    return json.loads(printed), time.perf_counter() - start


def plain_loop(record):
    """Seconds a sensor for `fit` and `replay` in a loop on one thread. The first loads the kernels and is not timed."""
    os.environ["SKF_MONITOR_THREADS"] = "1"
    seconds = []
    for name in record.columns[: PEER_SENSORS + 1]:
        start, one = time.perf_counter(), record[[name]].dropna()
        training = one[one.index <= one.index[0] + pd.Timedelta(days=365.25 * TRAINING)]
        skf.replay(skf.fit(training, name, limits={"shift": SHIFT}), one)
        seconds.append(time.perf_counter() - start)
    return np.mean(seconds[1:])


def report_ranking(rows, truth):
    ranking = pd.DataFrame(rows).set_index("sensor")
    added = truth.reindex(ranking.index).fillna("none").rename("movement added")
    print(pd.crosstab(added, ranking["concern"]).reindex(columns=ranking["concern"].unique()).to_string())
    ranks = ranking.loc[truth.index, "rank"]
    print(f"Of {len(truth)} that moved, {(ranks <= len(truth)).sum()} are in the first {len(truth)} ranks;", end=" ")
    print(f"the last is at rank {ranks.max()}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sensors", type=int, nargs="?", default=1000)
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--scheduler")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the record and the results")
    given = parser.parse_args()
    if given.sensors < 2 or (given.keep and given.keep.exists()):
        parser.error("give at least 2 sensors, and a --keep folder that does not exist yet")
    options = ["--scheduler", given.scheduler] if given.scheduler else ["--workers", str(given.workers)]
    record, truth = simulated_fleet(given.sensors)
    print(f"{given.sensors:,} simulated sensors, {len(TIMES)} weeks, {' '.join(options)}", end="; ")
    print(f"{platform.machine()}, {usable_cores()} cores")
    alone = plain_loop(record)

    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        path, output = folder / "simulated_fleet.csv", folder / "results"
        record[:-1].to_csv(path)
        first, first_seconds = run_fleet(path, output, options)
        record.to_csv(path)
        runs = {"first run": (first, first_seconds), "a week added": run_fleet(path, output, options)}
        runs["nothing changed"] = run_fleet(path, output, options)
        stored = sum(file.stat().st_size for file in output.rglob("*") if file.is_file())

    report_ranking(runs["a week added"][0]["sensors"], truth)
    for name, (printed, seconds) in runs.items():
        print(f"{name}: {seconds:.1f} s, {given.sensors / seconds:.2f} sensors a second, {printed['work']}")
    print(f"plain loop: {1 / alone:.2f} sensors a second; the first run is", end=" ")
    print(f"{alone * given.sensors / first_seconds:.2f} times as fast. {stored / given.sensors / 1e3:.0f} kB a sensor.")


if __name__ == "__main__":
    main()
