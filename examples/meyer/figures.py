"""Figures 6 to 8 of Meyer (1982): the distribution of the processed fraction Y, and the best size of the buffer."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import spn

FOLDER = Path(__file__).parent
LEVELS = [step / 200 for step in range(201)]
BUFFERS = range(0, 11, 2)
# The text of the paper gives the threshold, but not the failure rates or the range of Figure 8.
THRESHOLD, STAGE_RATES, SIZES = 0.75, (0, 1e-5, 1e-4, 5e-4), range(21)
Curves = dict[str, list[float]]


def solved(file: str, levels: float | list[float], **params: float) -> spn.Result:
    measure = {"distribution": "accepting", "at": "mission", "averaged": True, "levels": levels}
    return spn.from_dict({"architecture": file, "measures": {"Y": measure}}, params, folder=FOLDER).solve("Y")["Y"]


def distributions(file: str, levels: list[float]) -> Curves:
    return {f"L = {size}": solved(file, levels, L=size).value for size in BUFFERS}


def successes(stage_rate: float, sizes: Sequence[int]) -> list[float]:
    """P(Y > THRESHOLD) for each size of the buffer."""
    return [solved("multiprocessor.yaml", THRESHOLD, L=size, lambda_b=stage_rate).above for size in sizes]


def show(title: str, heading: str, points: Sequence[float], curves: Curves, every: int = 1) -> None:
    print(f"{title}\n{heading:>5}", *(f"{label:>17}" for label in curves))
    for row in range(0, len(points), every):
        print(f"{points[row]:5g}", *(f"{curve[row]:17.5f}" for curve in curves.values()))
    print()


def draw(file: Path, panels: dict[str, Curves], optima: Curves) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 4.5), layout="constrained")
    *left, right = figure.subplots(1, 3)
    for axes, (title, curves) in zip(left, panels.items(), strict=True):
        for label, curve in curves.items():
            axes.plot(LEVELS, curve, label=label)
        axes.set(title=title, xlabel="processed fraction y", ylabel="P(Y ≤ y)")
        axes.legend()
    for label, curve in optima.items():
        right.plot(SIZES, curve, label=label, marker="o", markevery=[curve.index(max(curve))])
    right.set(
        title="Figure 8: the best buffer", xlabel="buffer size L", ylabel=f"P(Y > {THRESHOLD})", xticks=SIZES[::2]
    )
    right.legend()
    draft = file.with_name(f".{file.name}")
    figure.savefig(draft)
    draft.replace(file)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the figures too; needs Matplotlib")
    file = parser.parse_args(arguments).plot
    if file and not (file.suffix in (".png", ".svg", ".pdf") and file.parent.is_dir()):
        parser.error("--plot takes a .png, .svg or .pdf file in a folder that exists")
    panels = {
        "Figure 6: may start with faults": distributions("worn_start.yaml", LEVELS),
        "Figure 7: starts without faults": distributions("multiprocessor.yaml", LEVELS),
    }
    for title, curves in panels.items():
        show(f"{title}; P(Y <= y)", "y", LEVELS, curves, every=20)
    optima = {f"lambda_b = {rate:g}": successes(rate, SIZES) for rate in STAGE_RATES}
    show(f"Figure 8: P(Y > {THRESHOLD})", "L", SIZES, optima)
    for label, curve in optima.items():
        print(f"{label}: best L = {SIZES[curve.index(max(curve))]}, with {max(curve):.5f}")
    if file:
        draw(file, panels, optima)


if __name__ == "__main__":
    main()
