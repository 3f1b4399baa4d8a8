"""Fit five unpublished rates to the nominal X4 and Y4 rows, and print them for nets/mms/system.yaml.

Minimises the sum of (ln(ours / paper) / aim)^2 over the times in those rows. The probabilities say the same again.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from paper import AIMS, PROBABILITIES, ROWS, number
from scipy.optimize import least_squares

# One rate for each kind of event that the rows tell apart: a reboot alone, a minor and a major degradation,
# and an outage with and without a repair.
RATES = ("lambda_ps", "lambda_bank", "lambda_fan", "lambda_network", "lambda_os_hang")
UNIT = 1e-6


def residuals(rates: Iterable[float]) -> list[float]:
    per_hour = {name: float(rate) * UNIT for name, rate in zip(RATES, rates, strict=True)}
    return [
        np.log(value / number(row.figures[name])) / AIMS.get(name, AIMS["UA"])
        for row in ROWS
        if row.fitted
        for name, value in row.solve(per_hour).items()
        if name not in PROBABILITIES
    ]


def main() -> None:
    fit = least_squares(residuals, np.ones(len(RATES)), bounds=(0, np.inf), diff_step=1e-5, ftol=1e-9)
    if not fit.success:
        raise SystemExit(fit.message)
    for name, rate in zip(RATES, fit.x, strict=True):
        print(f"{name}: {rate * UNIT:.2e} per h")


if __name__ == "__main__":
    main()
