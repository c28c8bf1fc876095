"""How `fit --location all` scales: from one core to two, and from 37 places to 370.

    python benchmarks/places.py [--only cores|growth] [--cases FILE --populations FILE] [options of fit...]

Without --cases, the places are simulated. It needs psutil, which comes with the `cluster` extra.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

STATES = 37


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu: float
    memory: float
    disk: float

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.cpu:.1f} s of CPU, {self.memory:.0f} MB at peak, {self.disk:.0f} MB stored"


def simulated(folder, count):
    """Twelve weekly counts for each place. The first 37 repeat, so that ten times the places is ten times the work."""
    rng = np.random.default_rng(0)
    means = rng.lognormal(5, 1, (STATES, 1)) * np.exp(rng.normal(0, 0.25, (STATES, 12)).cumsum(axis=1))
    counts = rng.negative_binomial(20, 20 / (20 + means))
    names, dates = [f"Place {i + 1}" for i in range(count)], pd.date_range("2021-01-03", periods=12, freq="7D")
    rows = [
        pd.DataFrame({"date": dates, "location": name, "cases": counts[i % STATES]}) for i, name in enumerate(names)
    ]
    pd.concat(rows).to_csv(cases := folder / f"cases-{count}.csv", index=False)
    pd.DataFrame({"location": names, "population": 5_000_000}).to_csv(
        people := folder / f"people-{count}.csv", index=False
    )
    return [cases, "--incident", "--populations", people]


def measure(arguments, jobs):
    """The whole command, start-up included. Its memory is the sum over all its processes."""
    with tempfile.TemporaryDirectory() as out:
        command = [
            sys.executable,
            "-m",
            "pipeline",
            "fit",
            *arguments,
            "--location",
            "all",
            "--jobs",
            jobs,
            "--out",
            out,
        ]
        began, before, peak = time.perf_counter(), os.times(), 0
        run = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        if jobs == 1 and hasattr(run, "cpu_affinity"):
            run.cpu_affinity(run.cpu_affinity()[-1:])
        while run.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in [run, *run.children(recursive=True)]))
            time.sleep(0.2)
        seconds, after = time.perf_counter() - began, os.times()
        if run.returncode not in (0, 3):
            sys.exit(f"This failed: {' '.join(map(str, command))}")
        cpu = after.children_user + after.children_system - before.children_user - before.children_system
        return Cost(seconds, cpu, peak / 1e6, sum(path.stat().st_size for path in Path(out).rglob("*")) / 1e6)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--only", choices=["cores", "growth"])
    parser.add_argument("--cases", type=Path)
    parser.add_argument("--populations", type=Path)
    given, options = parser.parse_known_args()
    options, met = options or ["--ess", "400", "--no-figures"], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # The first fit of a model compiles it.
        measure([*simulated(folder, 2), "--least-squares-only", "--no-figures"], 1)
        if given.only != "growth":
            data = [given.cases, "--populations", given.populations] if given.cases else simulated(folder, STATES)
            one, two = (measure([*data, *options], jobs) for jobs in (1, 2))
            print(f"one core:   {one}\ntwo cores:  {two}")
            print(f"Two cores are {one.seconds / two.seconds:.2f} times as fast (at least 1.7 wanted).", flush=True)
            met.append(one.seconds / two.seconds >= 1.7)
        if given.only != "cores":
            few, many = (measure([*simulated(folder, count), *options], 2) for count in (STATES, 10 * STATES))
            print(f"37 places:  {few}\n370 places: {many}")
            print(f"Ten times the places take {many.seconds / few.seconds:.1f} times as long (at most 11 wanted),")
            print(f"and {many.memory / few.memory:.2f} times the memory (under 1.5 wanted).")
            met += [many.seconds <= 11 * few.seconds, many.memory < 1.5 * few.memory]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
