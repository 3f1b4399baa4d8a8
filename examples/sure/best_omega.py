"""The wait OMEGA with the least upper bound on failure, for each rate BETA at which transients vanish."""

from pathlib import Path

import spn


def best(beta):
    runs = spn.solve_sure(Path(__file__).with_name("quad.mod"), {"BETA": beta})
    return min(runs, key=lambda run: run["failure"].upper)


if __name__ == "__main__":
    print("BETA    best OMEGA  lower       upper")
    for beta in (1e4, 1e5, 1e6, 1e7):
        run = best(beta)
        print(f"{beta:.0e}   {run.params['OMEGA']:.1e}     {run['failure'].lower:.4e}  {run['failure'].upper:.4e}")
