import pickle

import numpy as np
import pytest
from helpers import Formula, assert_on_front, assert_same_run, distances, finish, run
from pymoo.algorithms.moo.nsga2 import binary_tournament
from pymoo.algorithms.moo.nsga3 import ReferenceDirectionSurvival
from pymoo.core.crossover import Crossover
from pymoo.core.mating import Mating
from pymoo.core.population import Population
from pymoo.core.selection import Selection
from pymoo.core.survival import Survival
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.selection.rnd import RandomSelection
from pymoo.operators.selection.tournament import TournamentSelection
from pymoo.operators.survival.rank_and_crowding import ConstrRankAndCrowding, RankAndCrowding

from pymoo_mgd import MGD, FrontMGD


class NearTheFirstEnd(Survival):
    """Keeps the least values of the first objective, and notes each one's place."""

    def _do(self, problem, pop, *args, n_survive=None, algorithm=None, **kwargs):
        assert len(algorithm.pop)
        kept = pop[np.argsort(pop.get("F")[:, 0])[:n_survive]]
        kept.set("place", np.arange(len(kept)))
        return kept


class TheBestTwo(Selection):
    def _do(self, problem, pop, n_select, n_parents, **kwargs):
        self.chosen = np.argsort(pop.get("F")[:, 0])[:2]
        self.places, self.X = pop.get("place"), pop[self.chosen].get("X")
        return np.tile(self.chosen, (n_select, 1))


def test_a_survival_rules_the_population_and_the_result():
    result = run(Formula(), FrontMGD(20, survival=NearTheFirstEnd()), 1000)
    assert result.pop.get("place").tolist() == list(range(20))
    assert result.pop.get("F")[:, 0].max() < 0.3 and result.F[:, 0].max() < 0.3
    assert result.algorithm.front.F[:, 0].max() > 2.5


def test_a_selection_chooses_the_parents_and_reads_what_the_survival_has_set():
    class Checked(Crossover):
        n_calls = 0

        def _do(self, problem, X, algorithm=None, **kwargs):
            chosen = getattr(algorithm.selection, "X", None)
            self.n_calls += chosen is not None and (chosen[:, None] == X).all()
            return X

    parts = {"selection": TheBestTwo(), "survival": NearTheFirstEnd(), "crossover": Checked(2, 2)}
    algorithm = run(Formula(), FrontMGD(20, descent=False, **parts), 600).algorithm
    assert algorithm.crossover.n_calls > 5
    assert algorithm.selection.places.tolist() == list(range(20))


@pytest.mark.parametrize(
    "parts",
    [
        {"survival": RankAndCrowding(crowding_func="pcd"), "selection": RandomSelection()},
        {"survival": ConstrRankAndCrowding(), "selection": TournamentSelection(binary_tournament)},
        {"survival": ReferenceDirectionSurvival(np.linspace([0, 1], [1, 0], 20))},
        {"mating": Mating(TheBestTwo(), SBX(), PM())},
    ],
)
def test_pymoos_parts_under_constraints_and_failures(parts):
    def failing(x):
        return np.where(x[:, :1] < -1, np.nan, distances(x))

    problem = Formula(failing, n_G=1, G=lambda x: x[:, 0] - 0.8)
    result = run(problem, FrontMGD(20, **parts), 800)
    assert len(result.pop) == 20 and len(result.F) >= 15
    assert_on_front(result, 0.1)


def test_nsga2s_usual_survival_changes_nothing():
    usual = run(Formula(), FrontMGD(20, survival=RankAndCrowding()), 500)
    assert_same_run(usual, run(Formula(), FrontMGD(20), 500))


def test_a_checkpoint_goes_on_alike():
    algorithm = FrontMGD(20, survival=NearTheFirstEnd(), selection=TheBestTwo())
    algorithm.setup(Formula(), termination=("n_eval", 600), seed=1)
    for _ in range(8):
        algorithm.next()
    copy = pickle.loads(pickle.dumps(algorithm))
    assert_same_run(finish(algorithm), finish(copy))


def test_a_survival_that_changes_points_is_refused_and_nothing_is_lost():
    class Changing(Survival):
        def _do(self, problem, pop, *args, **kwargs):
            return Population.new(X=pop.get("X") + 1)

    with pytest.raises(ValueError, match="X unchanged") as caught:
        run(Formula(), FrontMGD(20, survival=Changing()), 500)
    algorithm = caught.value.result.algorithm
    algorithm.survival = None
    assert_on_front(algorithm.run())


@pytest.mark.parametrize("option", ["survival", "selection"])
def test_what_is_no_such_part_is_refused(option):
    with pytest.raises(TypeError, match="Pass an instance"):
        FrontMGD(**{option: RankAndCrowding})
    with pytest.raises(TypeError, match="must be a pymoo"):
        FrontMGD(**{option: "best"})
    with pytest.raises(TypeError, match="FrontMGD takes it"):
        MGD(**{option: RankAndCrowding()})
