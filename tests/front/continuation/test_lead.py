from dataclasses import replace

import numpy as np
import pytest

from pymoo_mgd.core.box import Box
from pymoo_mgd.core.points import Points
from pymoo_mgd.front.continuation.lead import Lead
from pymoo_mgd.solver import Linearisation, Scalarisation, Solve

BOX = Box.around(np.zeros(1), np.ones(1), np.zeros((1, 1)))
PARABOLA, HILLY, CREEPING = (-2, -1, 0), (-2, -0.1, -2), (-8, -0.2, -0.1)


def change_of_score(step, score=2.0, kept=1.0, strict=False):
    """`step` is the slope at its start, its rise, and the slope at its end."""
    first, rise, last = step
    before, after = (
        Linearisation.of(
            Points(np.array([[x]]), np.array([[f]]), np.zeros((1, 0)), np.zeros((1, 0))),
            np.array([[slope]], float),
            BOX,
        )
        for x, f, slope in ((0.0, 0.0, first), (1.0, rise, last))
    )
    solve = Solve.at(after.point, Scalarisation(np.zeros(1), np.ones(1, bool), np.ones(1)))
    solve.here, solve.progress = after, replace(solve.progress, n_steps=2, kept=kept)
    lead = Lead(score)
    lead.note_step(before, solve, BOX, strict=strict)
    return lead.score - score


@pytest.mark.parametrize("step", [HILLY, CREEPING])
def test_a_step_over_hills_or_of_little_gain_is_a_bad_sign(step):
    assert change_of_score(step) == -1


def test_so_is_a_step_that_a_kink_cut_short():
    assert change_of_score(PARABOLA, kept=0.001) == -1


def test_good_steps_make_up_for_bad_ones_but_earn_no_more():
    assert change_of_score(PARABOLA) > 0 == change_of_score(PARABOLA, score=Lead().score)
    assert change_of_score(PARABOLA, score=0.0) == 0


def test_a_strict_lead_forgives_nothing():
    far_from_a_parabola = (-8, -7.5, 4)
    assert change_of_score(far_from_a_parabola) > 0
    assert change_of_score(far_from_a_parabola, strict=True) == -1
    assert change_of_score(PARABOLA, strict=True) == 0


def test_only_two_wins_in_a_row_bring_it_back():
    lead = Lead(0.0)
    for won in (True, False, True):
        lead.note_turn(won=won)
    assert not lead
    lead.note_turn(won=True)
    assert lead
