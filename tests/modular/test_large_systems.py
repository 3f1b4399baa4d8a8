"""Systems that no joint chain could hold, against closed forms."""

import math
from fractions import Fraction

import mpmath
import pytest
import yaml

import spn
from tests.support.command import command

COUNT = 40
RATES = [Fraction(10 + index, 10**6) for index in range(COUNT)]
PAIRS = " and ".join(f"(c{i}.working or c{i + 1}.working)" for i in range(0, COUNT, 2))
ALIVE = " + ".join(f"c{i}.working" for i in range(COUNT))


def system(measures, use="component", **more):
    parts = {f"c{i}": {"use": use, "with": {"lambda": f"k * {r}", "repair_time": "mttr"}} for i, r in enumerate(RATES)}
    plain = {"params": {"k": 1, "mttr": 4}, "parts": parts, "define": {"up": PAIRS, "alive": ALIVE}}
    return plain | {"measures": measures} | more


def solved(asked, use="component", more=None, **options):
    return spn.from_dict(system(asked, use, **more or {})).solve(**options)


def down(mttr=4, k=1):
    return [k * rate * mttr / (1 + k * rate * mttr) for rate in RATES]


def unavailability(chances):
    return 1 - math.prod(1 - a * b for a, b in zip(chances[::2], chances[1::2], strict=True))


def failed_counts(chances):
    counts = [1]
    for chance in chances:
        counts = [a * (1 - chance) + b * chance for a, b in zip([*counts, 0], [0, *counts], strict=True)]
    return counts


def assert_right(result, exact, tolerance=1e-8):
    assert abs(result.value - float(exact)) <= result.error + 2e-16 * abs(exact)
    assert result.error <= tolerance * abs(exact)


@pytest.mark.parametrize("options", [{}, {"certify": True}, {"truncation": "auto"}, {"method": "gth"}])
def test_tiny_probabilities_keep_their_digits(options):
    measures = {"u": {"steady": "not up"}, "rare": {"steady": "alive < 28"}, "lost": {"steady": "38 - min(alive, 38)"}}
    found, counts = solved(measures, **options), failed_counts(down())
    assert (found.modules, found.states) == (COUNT, 2 * COUNT)
    assert_right(found["u"], unavailability(down()))
    assert_right(found["rare"], sum(counts[13:]))
    assert_right(found["lost"], sum(p * max(k - 2, 0) for k, p in enumerate(counts)))
    assert (found["u"].error_kind == "bound") == ("certify" in options)


def test_a_value_near_one_is_refined_from_its_small_side():
    found = solved({"a": {"steady": "alive >= 30"}, "u": {"value": "1 - a"}, "du": {"derivative": "u", "by": "k"}})
    step = Fraction(1, 10**20)
    exact, moved = (sum(failed_counts(down(k=k))[11:]) for k in (1, 1 + step))
    assert_right(found["u"], exact)
    assert_right(found["du"], (moved - exact) / step)


def test_weights_that_never_add_up_alike_are_taken_term_by_term():
    weights = [math.sqrt(2 + index) for index in range(COUNT)]
    capacity = " + ".join(f"{weight!r} * c{i}.working" for i, weight in enumerate(weights))
    measures = {"gated": {"steady": f"if(c0.working, {capacity}, 0)"}, "net": {"steady": f"{capacity} - 3 * c1.jobs"}}
    found, chances = solved(measures), down()
    means = [Fraction(weight) * (1 - chance) for weight, chance in zip(weights, chances, strict=True)]
    assert_right(found["gated"], means[0] + (1 - chances[0]) * sum(means[1:]))
    assert_right(found["net"], sum(means) - 3 * chances[1])


def test_the_first_failure_of_pairs_in_series_factors_in_spite_of_repair():
    found = solved({"lost": {"reach": "not up", "at": 1000}})
    survival = 1
    with mpmath.workdps(40):
        for a, b in zip(RATES[::2], RATES[1::2], strict=True):
            a, b, m = (mpmath.mpf(x.numerator) / x.denominator for x in (a, b, Fraction(1, 4)))
            survival *= sum(mpmath.expm(mpmath.matrix([[-a - b, a, b], [m, -m - b, 0], [m, 0, -m - a]]) * 1000)[0, :])
        assert_right(found["lost"], float(1 - survival))


def test_the_mean_life_of_units_without_repair():
    unit = {"params": {"lambda": 1, "repair_time": 1}, "places": {"working": 1}}
    unit["transitions"] = {"fail": {"in": "working", "rate": "lambda"}}
    found = solved(
        {"life": {"time_to": "alive < 39"}, "never": {"time_to": "alive > 40"}}, "unit", {"blocks": {"unit": unit}}
    )
    total = sum(RATES)
    assert_right(found["life"], (1 + sum(rate / (total - rate) for rate in RATES)) / total)
    assert found["never"].value == math.inf


def test_what_does_not_factor_gets_the_chain_of_the_modules_that_it_reads_or_a_reason():
    measures = {
        "few": {"cumulative": "c1.working", "until": "c0.jobs"},
        "all": {"distribution": "up", "at": 10, "levels": 5},
        "u": {"steady": "not up"},
    }
    with pytest.raises(spn.LimitError, match=r"'all'.*does not factor.*40 modules.*1e12 states") as caught:
        solved(measures)
    found, (a, b) = caught.value.solution, RATES[:2]
    assert_right(found["few"], (a + Fraction(1, 4)) / (a * (a + b + Fraction(1, 4))))
    assert_right(found["u"], unavailability(down()))


def block(life, repair):
    transitions = {
        "fail": {"in": "working", "out": "jobs", **life},
        "repair": {"in": "jobs", "out": "working", **repair},
    }
    unit = {"params": {"lambda": 1, "repair_time": 1}, "places": {"working": 1, "jobs": 0}, "transitions": transitions}
    return {"blocks": {"unit": unit}}


def test_each_module_may_have_a_general_delay():
    either = "c0.jobs and c1.jobs or c2.jobs and c3.jobs"
    measures = {"u": {"steady": either}, "stay": {"mean_stay": "c0.jobs and c1.jobs"}}
    measures["visits"] = {"steady": "throughput(c0.repair) + 2 * throughput(c1.repair)"}
    found = solved(measures, "unit", block({"rate": "lambda"}, {"delay": {"fixed": "repair_time"}}))
    assert_right(found["u"], unavailability(down()[:4]))
    assert_right(found["stay"], 2)
    assert_right(found["visits"], (down()[0] + 2 * down()[1]) / 4)


def test_modules_that_may_stay_in_step_are_not_multiplied():
    in_step = block({"delay": {"fixed": 9}}, {"delay": {"fixed": 1}})
    with pytest.raises(spn.LimitError, match="no numerical method"):
        solved({"both": {"steady": "c0.jobs and c1.jobs"}}, "unit", in_step)


def test_like_modules_are_lumped_and_solved_once():
    cell = {"use": "component", "count": 12, "with": {"lambda": 0.01, "repair_time": 1, "repair_effort": "share"}}
    node = {"parts": {"cell": cell}, "define": {"share": "1 / max(sum(cell.jobs), 1)", "lost": "sum(cell.jobs) > 3"}}
    measures = {"u": {"steady": "count(node.lost) >= 2"}, "du": {"derivative": "u", "by": "node.cell.lambda"}}
    found = spn.from_dict(
        {"blocks": {"node": node}, "parts": {"node": {"use": "node", "count": 9}}, "measures": measures}
    ).solve()

    def exact(rate):
        weights = [math.perm(12, k) * rate**k for k in range(13)]
        return sum(failed_counts([sum(weights[4:]) / sum(weights)] * 9)[2:])

    rate, step = Fraction(1, 100), Fraction(1, 10**20)
    assert (found.modules, found.states, found.lumped) == (9, 13, ["node.cell"])
    assert_right(found["u"], exact(rate))
    assert_right(found["du"], (exact(rate + step) - exact(rate)) / step)


def test_a_submodel_may_be_bound_to_several_modules():
    inner = {"params": {"n": 1}, "places": {"idle": 1, "busy": 0}, "measures": {"busy": {"steady": "busy"}}}
    inner["transitions"] = {
        "a": {"in": "idle", "out": "busy", "rate": 1},
        "b": {"in": "busy", "out": "idle", "rate": "n"},
    }
    more = {"blocks": {"inner": inner}, "submodels": {"queue": {"use": "inner", "with": {"n": "max(alive, 36)"}}}}
    found = solved({"busy": {"steady": "queue.busy"}}, more=more)
    assert_right(found["busy"], sum(p / (1 + max(COUNT - k, 36)) for k, p in enumerate(failed_counts(down()))))


def test_a_fixed_order_truncates_the_joint_chain():
    found = solved({"u": {"steady": "alive < 40"}}, truncation=1)
    assert (found.modules, found.states, found.truncation) == (None, COUNT + 1, 1)
    assert_right(found["u"], 4 * sum(RATES) / (1 + 4 * sum(RATES)))


def test_auto_truncates_a_large_module_and_drops_the_others():
    queue = {
        "come": {"out": "waiting", "rate": 1, "failure": True, "guard": "waiting < 600"},
        "go": {"in": "waiting", "rate": 10},
    }
    measures = {"both": {"instant": "waiting and c0.jobs", "at": 200}, "u": {"steady": "not up"}}
    found = solved(measures, more={"places": {"waiting": 0}, "transitions": queue}, truncation="auto", max_states=500)
    assert_right(found["both"], down()[0] / 10)
    assert_right(found["u"], unavailability(down()))


def test_an_undefined_reward_names_a_marking():
    with pytest.raises(spn.ModelError, match=r"division by zero.*\n.*c0.up=0, c0.broken=1, c1.up=0"):
        solved({"bad": {"steady": "up / (c0.working + c1.working)"}})


def test_sweeps_searches_and_sensitivities():
    model = spn.from_dict(system({"u": {"steady": "not up"}}))
    for point, mttr in zip(model.sweep({"mttr": [1, 8]}), (1, 8), strict=True):
        assert_right(point["u"], unavailability(down(mttr)))
    assert model.find("mttr", "5..7", target=f"u <= {float(unavailability(down(6)))}").value == pytest.approx(
        6, rel=1e-6
    )
    step, influences = Fraction(1, 10**20), {each.param: each for each in model.sensitivity().influences}
    assert_right(influences["mttr"].derivative, (unavailability(down(4 + step)) - unavailability(down())) / step)


def layered(modes):
    classes = {"full": {"modes": ["OK"], "reward": 1}, "out": {"modes": ["one", "pair"], "up": False}}
    architecture = {key: value for key, value in system({}).items() if key != "measures"}
    return {"architecture": architecture, "failure_modes": {"modes": modes}, "service": {"classes": classes}}


def test_the_service_table_its_explanation_and_its_report(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(yaml.safe_dump(layered({"one": "alive < 20", "pair": "not up", "OK": True}), sort_keys=False))
    (found,) = command("solve", path, "--format", "json").runs
    assert (found["modules"], found["service_table"]["mttf"]["value"]) == (COUNT, None)
    assert found["service_table"]["unavailability"]["value"] == pytest.approx(unavailability(down()), rel=1e-12, abs=0)
    assert "does not factor" in found["warnings"][0]
    explained = spn.load(path).explain()
    assert_right(explained.by_mode["one"], sum(failed_counts(down())[21:]))
    assert explained.by_reason == explained.by_mode
    assert "no split by block" in explained.notes[0]
    assert command("report", path, "-o", tmp_path / "report.html").status == 0
    assert "Independent modules" in (tmp_path / "report.html").read_text("utf-8")
    assert command("solve", path, "--no-decompose", "--max-states", 1000).status == 3


def test_a_marking_in_no_mode_is_found():
    with pytest.raises(spn.ModelError, match="a marking is in no mode"):
        spn.from_dict(layered({"one": "alive < 20", "pair": "not up", "OK": "alive > 20"})).solve()


@pytest.mark.parametrize("condition", ["c0.jobs >= k", "c0.jobs + c1.jobs > k", "c0.jobs >= k and c1.jobs"])
def test_a_param_on_a_threshold_has_no_derivative(condition):
    with pytest.raises(spn.ModelError, match="through a threshold"):
        solved({"u": {"steady": condition}, "du": {"derivative": "u", "by": "k"}}, measures=["du"])


def test_a_sweep_that_moves_a_threshold_gets_new_diagrams():
    model = spn.from_dict(system({"u": {"steady": "alive < 41 - k"}}))
    for point, k in zip(model.sweep({"k": [1, 2]}), (1, 2), strict=True):
        assert_right(point["u"], sum(failed_counts(down(k=k))[k:]))


def test_the_mean_life_of_a_series_with_fixed_repairs_needs_no_digits_of_its_far_tail():
    """A pair is lost in a repair with the chance 1 - exp(-rate), so early that its life is all but exponential."""
    pair = {
        "params": {"rate": 1},
        "places": {"down": 0},
        "transitions": {
            "fail": {"out": "down", "rate": "rate * (2 - down)"},
            "fix": {"in": "down", "delay": {"fixed": 1}},
        },
    }
    rates = {"a": 1e-3, "b": 2e-3}
    parts = {name: {"use": "pair", "with": {"rate": rate}} for name, rate in rates.items()}
    measures = {"m": {"time_to": "a.down == 2 or b.down == 2"}}
    found = spn.from_dict({"blocks": {"pair": pair}, "parts": parts, "measures": measures}).solve()["m"]
    means = [1 / rate + 1 / (2 * rate * -math.expm1(-rate)) for rate in rates.values()]
    assert found.value == pytest.approx(1 / sum(1 / mean for mean in means), rel=1e-5, abs=0)
