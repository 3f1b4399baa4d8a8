"""How far Meyer's decomposition is from the chain with both time scales, as tasks come faster."""

from __future__ import annotations

from pathlib import Path

import spn

MODEL = Path(__file__).with_name("full.yaml")
ARRIVAL_RATES = (0.1, 1, 10)


def figures(arrival_rate: float, kind: str) -> list[float]:
    """P(Y <= y) at the model's levels and then the mean, for the kind "full" or "decomposed"."""
    solution = spn.load(MODEL, {"alpha": arrival_rate}).solve([kind, f"{kind}_mean"])
    return [*solution[kind].value, solution[f"{kind}_mean"].value]


def main() -> None:
    rows = {f"full, {rate:g} tasks per h": figures(rate, "full") for rate in ARRIVAL_RATES}
    rows["decomposed"] = figures(ARRIVAL_RATES[0], "decomposed")
    levels = spn.load(MODEL).solve("decomposed")["decomposed"].levels
    print(f"{'':22}", *(f"{f'P(Y <= {level})':>13}" for level in levels), f"{'mean':>13}")
    for label, row in rows.items():
        print(f"{label:22}", *(f"{value:13.5f}" for value in row))


if __name__ == "__main__":
    main()
