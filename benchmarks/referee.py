"""A long-run mean by plain Jacobi iteration, with none of spn's solvers, for where spn and Storm disagree.

usage: python benchmarks/referee.py MODEL MEASURE PARAM VALUE
"""

import sys
from pathlib import Path

import numpy as np
import yaml
from scipy.sparse import diags_array

import spn


def long_run_mean(path: Path, measure: str, params: dict[str, str]) -> float:
    """The slowest mode soon dominates the error, so Aitken's extrapolation finds the limit."""
    chain = spn.load(path, params).chain()
    reward = chain.reward(yaml.safe_load(path.read_text())["measures"][measure]["steady"])
    exits = -chain.generator.diagonal()
    inflows = (chain.generator + diags_array(exits)).T.tocsr()
    weights, means, limits = np.ones(len(chain)), [], [np.nan]
    for _ in range(100):
        for _ in range(200):
            weights = 0.1 * weights + 0.9 * (inflows @ weights) / exits
        means.append(weights @ reward / weights.sum())
        if len(means) >= 3:
            earlier, later = np.diff(means[-3:])
            limits.append(means[-1] - (later**2 / (later - earlier) if later != earlier else 0.0))
            if abs(limits[-1] / limits[-2] - 1) < 1e-8:
                return float(limits[-1])
    sys.exit("Plain iteration has not settled.")


if __name__ == "__main__":
    model, measure, param, value = sys.argv[1:]
    print(long_run_mean(Path(model), measure, {param: value}))
