"""Is the reported ESS honest? Over many seeds, a mean's scatter should be its sd over the root of its ESS.

usage: python benchmarks/scatter.py [RECIPE [SEEDS]]
"""

import sys

import numpy as np
import pandas as pd

import pipeline

if __name__ == "__main__":
    recipe = pipeline.load_recipe(sys.argv[1] if len(sys.argv) > 1 else "lagos-constant")
    seeds = range(int(sys.argv[2]) if len(sys.argv) > 2 else 100)
    runs = pd.concat([pipeline.fit(recipe, seed=seed).summary for seed in seeds])
    runs["allowed"] = runs["sd"] ** 2 / runs["ess_bulk"]
    by_name = runs.groupby("name", sort=False)
    print((by_name["mean"].std() / np.sqrt(by_name["allowed"].mean())).to_string(float_format="{:.2f}".format))
    print(f"Scatter over what the ESS allows; 1 is honest, give or take {1 / np.sqrt(2 * len(seeds)):.2f}")
