"""CPU time of `bounds` on nets of 10,000 working states, beside the transient solution of the same Markov chain."""

import time

import spn

REMOVALS = {
    "exponential": {"mean": 1e-4},
    "weibull, restarting": {"delay": {"weibull": {"shape": 1, "scale": 1e-4}}, "memory": "restart"},
}


def groups(removal):
    """Four groups of four units, 10,000 working states. A fault is removed, or vanishes; repairs are slow."""
    places, transitions = {}, {}
    lost = " or ".join(f"up{g} == 0" for g in range(4))
    for g in range(4):
        up, hit, out = f"up{g}", f"hit{g}", f"out{g}"
        places |= {up: 4, hit: 0, out: 0}
        transitions |= {
            f"fault{g}": {"in": up, "out": hit, "rate": 1e-4 * (g + 1), "servers": "inf"},
            f"remove{g}": {"in": hit, "out": out, **removal},
            f"vanish{g}": {"in": hit, "out": up, "rate": 3e3},
            f"repair{g}": {"in": out, "out": up, "rate": 0.1},
        }
    return {"places": places, "transitions": {k: {**t, "guard": f"not ({lost})"} for k, t in transitions.items()}}, lost


def timed(net, measure):
    start = time.process_time()
    solution = spn.from_dict({**net, "measures": {"failure": measure}}).solve()
    return solution, time.process_time() - start


if __name__ == "__main__":
    net, lost = groups(REMOVALS["exponential"])
    for name, removal in REMOVALS.items():
        for method in ("tight", "classic"):
            solution, seconds = timed(groups(removal)[0], {"bounds": lost, "at": 10, "method": method})
            result = solution["failure"]
            ends = f"[{result.lower:.6e}, {result.upper:.6e}]"
            print(f"{name}, {method}: {solution.states:,} states, {seconds:.1f} s, {ends}")
    solution, seconds = timed(net, {"reach": lost, "at": 10})
    print(f"reach by {solution['failure'].method}: {seconds:.1f} s, {solution['failure'].value:.6e}")
