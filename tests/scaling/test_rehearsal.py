"""Ranks that are threads. They run the real solver, so they also test it on more ranks than MPI could here."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import distbie as db
from distbie.families.solving import solve_frequency
from distbie.inputs.casefile import parse_case
from distbie.observations.fields import Fields
from distbie.parallel.comm import Comm
from distbie.scaling import rehearsal
from distbie.scaling.copies import grown, side_by_side
from distbie.scaling.rehearsal import Network, StandIn, rehearse
from distbie.scaling.whole import Whole, played, rehearsed, weakly_extended
from distbie.solver import memory
from distbie.solver.context import Context
from tests.helpers import CASES, EXAMPLE3, error, slow

FREE = Network(0, np.inf)
SPARSE_ROW = """medium = { interfaces = [0.0], k = [4.0, 6.0] }
incident = [{ type = "plane_wave", angle = 20 }]
solver = { tolerance = 1e-3 }
output = { receivers = [[0, 2], [900, -2]] }
scatterer = [%s]"""


def test_a_message_waits_for_its_sender_and_costs_the_network():
    def relay(comm):
        if comm.rank:
            comm.Irecv(np.zeros(1000, np.uint8), comm.rank - 1, 0).Wait()
        if comm.rank < 3:
            comm.Isend(np.zeros(1000, np.uint8), comm.rank + 1, 0)
        return comm.clock()

    assert rehearse(4, Network(100, 1), relay) == pytest.approx([1100, 2200, 3300, 3300], abs=1)


def test_each_stretch_of_work_counts_by_its_quickest_take(monkeypatch):
    now, stretches = [0.0], {}
    monkeypatch.setattr(rehearsal, "_own_seconds", lambda: now[0])

    def take(seconds):
        def program(comm):
            for step in seconds[comm.rank]:
                now[0] += step
                comm.sum(0)
            return comm.clock()

        return rehearse(2, FREE, program, stretches)

    assert take([(1, 9), (5, 2)]) == [14, 14]
    assert take([(7, 3), (2, 8)]) == [5, 5]


def test_takes_of_a_solve_have_the_same_stretches():
    case, counts = db.read_case(EXAMPLE3, tolerance=1e-3), []
    for stretches in ({}, {}):
        played(case, 3, FREE, stretches)
        counts.append({rank: len(own) for rank, own in stretches.items()})
    assert counts[0] == counts[1]


def test_a_weak_extension_adds_stages_messages_and_waiting():
    of_a_product = {"computing": 0.1, "elements": 10, "messages": 0, "sent_bytes": 0, "imbalance": 1}
    first = Whole(
        1, 100, 10, 8, 8, talking=0, iterating=2, top_stage=0.1, stretches=50, short_stretch=0.01, **of_a_product
    )
    second = replace(first, ranks=2, stretches=200)
    sample = replace(first, ranks=4, unknowns=400, seconds=10.2, working=9, stretches=230, messages=20, sent_bytes=50)
    found = weakly_extended(first, second, sample, 256)
    assert (found.unknowns, found.is_rehearsed) == (25_600, False)
    assert (found.messages, found.sent_bytes) == pytest.approx((80, 200))
    assert found.seconds == pytest.approx(10.2 + 6 * 0.1 + 6 * 30 * 0.01 + 1)  # the waiting of 1 doubles


def test_a_failing_rank_ends_the_rehearsal():
    with pytest.raises(ZeroDivisionError):
        rehearse(5, FREE, lambda comm: comm.sum(1 // (comm.rank - 3)))


@slow
def test_a_wide_row_on_16_ranks_talks_to_few(monkeypatch):
    """Half its obstacles hold a fluid, each of which is a region that only its own rank should be asked about."""
    kinds = '"soft"', '"penetrable", k = 5.0'
    circles = (
        f'{{ shape = "circle", center = [{30 * n}, -1], radius = 0.5, boundary = {kinds[n % 2]} }}' for n in range(64)
    )
    case, partners, deliver = parse_case(SPARSE_ROW % ", ".join(circles)), [], StandIn.deliver
    monkeypatch.setattr(StandIn, "deliver", lambda comm, sent: partners.append(len(sent)) or deliver(comm, sent))

    def solve(comm):
        solved = solve_frequency(Context(comm), pickle.loads(pickle.dumps(case)), 0)
        field = solved.observe(Fields.at(case.output.places().only(comm.share(2)))).values["scattered"]
        return solved.summary.iterations[0], comm.concatenate(field[0])

    (alone, exact), (shared, field) = solve(Comm()), rehearse(16, FREE, solve)[0]
    assert shared == alone
    assert error(field, exact) < 1e-6
    assert np.mean(partners) < 4


def test_each_rank_gets_a_small_description_that_the_forecast_counts():
    case = side_by_side(db.read_case(EXAMPLE3), 100)
    assert len(pickle.dumps(case)) < 1000 * len(case.scatterers)
    one, many = (memory.forecast_bytes(case.scenes.highest, case.solver, 1, 0, ranks) for ranks in (1, 1001))
    assert (many - one) / 1000 > len(pickle.dumps(case))


@slow
def test_what_a_rank_sends_hardly_grows_with_more_obstacles():
    unit = db.read_case(CASES / "row.toml", scheme="constant", elements=2000, tolerance=1e-2)
    few, many = (rehearsed(grown(unit, "obstacles", ranks // 4), ranks, FREE, {}) for ranks in (4, 16))
    assert many.sent_bytes < 2.5 * few.sent_bytes
    assert many.messages < 3 * few.messages
