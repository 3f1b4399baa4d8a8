"""Figures 6 and 7 of Nabli and Sericola (1996): the chance of more than 99.99% of the full power over one day."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import spn

MODEL = Path(__file__).with_name("multiprocessor.yaml")
CPUS = range(2, 9)
FIGURES = {"Figure 6": (1e-5, 1e-6), "Figure 7": (1e-7, 1e-8)}
# The paper's own tolerance is 1e-5, and absolute.
TOLERANCE = 1e-5


def near_full_power(cpus: int, fault_rate: float) -> float:
    return spn.load(MODEL, {"n": cpus, "beta": fault_rate}).solve(tolerance=TOLERANCE)["near_full_power"].above


def draw(file: Path, curves: dict[float, list[float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.5), layout="constrained")
    for axes, (title, rates) in zip(figure.subplots(1, 2), FIGURES.items(), strict=True):
        for rate in rates:
            axes.plot(CPUS, curves[rate], marker="o", label=f"β = {rate:g} per s")
        axes.set(title=title, xlabel="CPUs", ylabel="P(more than 99.99% of the full power)")
        axes.legend()
    draft = file.with_name(f".{file.name}")
    figure.savefig(draft)
    draft.replace(file)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the figures too; needs Matplotlib")
    file = parser.parse_args(arguments).plot
    if file and not (file.suffix in (".png", ".svg", ".pdf") and file.parent.is_dir()):
        parser.error("--plot takes a .png, .svg or .pdf file in a folder that exists")
    curves = {rate: [near_full_power(cpus, rate) for cpus in CPUS] for rates in FIGURES.values() for rate in rates}
    print("CPUs", *(f"{f'beta = {rate:g}':>14}" for rate in curves))
    for cpus, *row in zip(CPUS, *curves.values(), strict=True):
        print(f"{cpus:4}", *(f"{value:14.5f}" for value in row))
    if file:
        draw(file, curves)


if __name__ == "__main__":
    main()
