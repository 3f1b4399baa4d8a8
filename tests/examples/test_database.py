import math
from pathlib import Path

import pytest

import spn
from tests.library.chains import agrees, stationary

STUDY = Path(__file__).parents[2] / "examples" / "database" / "study.yaml"
ZONE, RECOVERY, ELECTION = 0.5 / 8760, 1 / 3, 120


def solve(service, measures, **params):
    return spn.load(STUDY, params, service=f"{service}.yaml").solve(measures)


@pytest.mark.parametrize("service", ["payments", "reporting"])
def test_nothing_to_warn_of(service):
    inspection = spn.load(STUDY, service=f"{service}.yaml").check()
    assert inspection.warnings == []
    assert inspection.dead_markings == 0


def test_zone_outages_alone_are_binomial_for_a_reader():
    down = ZONE / (ZONE + RECOVERY)
    solution = solve("reporting", ["outage", "slow"], lambda_server=0, lambda_router=0)
    agrees(solution["outage"], down**3)
    agrees(solution["slow"], 3 * down**2 * (1 - down))


def test_a_writer_also_waits_for_elections():
    # A state is the zones that are up, and whether there is a primary.
    chain = stationary(
        {
            ((3, True), (2, True)): 2 * ZONE,
            ((3, True), (2, False)): ZONE,
            ((3, False), (3, True)): ELECTION,
            ((3, False), (2, False)): 3 * ZONE,
            ((2, True), (3, True)): RECOVERY,
            ((2, True), (1, False)): 2 * ZONE,
            ((2, False), (2, True)): ELECTION,
            ((2, False), (3, False)): RECOVERY,
            ((2, False), (1, False)): 2 * ZONE,
            ((1, False), (2, False)): 2 * RECOVERY,
            ((1, False), (0, False)): ZONE,
            ((0, False), (1, False)): 3 * RECOVERY,
        }
    )
    solution = solve("payments", ["outage", "failover"], lambda_server=0, lambda_router=0)
    agrees(solution["outage"], chain[1, False] + chain[0, False])
    agrees(solution["failover"], chain[3, False] + chain[2, False])


def test_any_common_router_fault_breaks_an_agreement_of_no_downtime():
    solution = solve("reporting", "downtime", lambda_zone=0, lambda_server=0, router_beta=1, target=1)
    assert solution["downtime"].above == pytest.approx(-math.expm1(-30 / 365), rel=1e-8, abs=0)
