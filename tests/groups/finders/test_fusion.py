"""The fused lasso's solvers, against a plain solver and against the duality gap."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from groupedpanel.groups.finders.fusion import path, problem
from groupedpanel.groups.finders.fusion.newton import solve_by_newton
from groupedpanel.groups.finders.own_slopes import OwnSlopes

TOLERANCE = 1e-7


def draw(n_entities, size, unevenness=0.0, seed=0):
    """Two groups. The log of a regressor's scale in an entity has the deviation `unevenness`."""
    generator = np.random.default_rng(seed)
    scales = np.exp(generator.normal(0, unevenness, (n_entities, 1, size)))
    regressors = scales * generator.normal(size=(n_entities, 10, size))
    noise = (np.linalg.pinv(regressors) @ generator.normal(size=(n_entities, 10, 1)))[..., 0]
    slopes = noise + (np.arange(n_entities) % 2)[:, None]
    return OwnSlopes(slopes, regressors.transpose(0, 2, 1) @ regressors)


def pairs_of(own, weight):
    """The matrix that takes each pair's difference, and the pair's weight in the penalty."""
    first, second = np.triu_indices(len(own.slopes), 1)
    pairs = np.eye(len(own.slopes))[first] - np.eye(len(own.slopes))[second]
    return pairs, weight / ((pairs @ own.slopes) ** 2).sum(axis=1)


def projected_ascent(own, weight):
    """Each pair has a multiplier within a ball, and the slopes follow from the multipliers."""
    pairs, radii = pairs_of(own, weight)
    inverses = np.linalg.inv(own.grams)
    step = 1 / (len(own.slopes) * np.linalg.eigvalsh(inverses).max())
    multipliers = np.zeros((len(pairs), own.slopes.shape[1]))
    for _ in range(8000):
        slopes = own.slopes - np.einsum("njk,nk->nj", inverses, pairs.T @ multipliers)
        multipliers += step * pairs @ slopes
        multipliers *= np.minimum(radii / np.linalg.norm(multipliers, axis=1), 1)[:, None]
    return slopes


def relative_duality_gap(own, weight, slopes):
    """Any multipliers within their balls bound the objective from below, whoever proposed them."""
    pairs, radii = pairs_of(own, weight)
    whole = problem.FusionProblem(own.grams, own.scores, radii)
    proposed = solve_by_newton(whole, slopes, TOLERANCE, 100).subgradients.T
    multipliers = proposed * (radii / np.maximum(np.linalg.norm(proposed, axis=1), 1))[:, None]
    pulls = pairs.T @ multipliers
    moves = np.linalg.solve(own.grams, pulls[..., None])[..., 0]
    dual = np.sum(pulls * (own.slopes - moves / 2))
    deviations = slopes - own.slopes
    primal = np.einsum("nj,njk,nk->", deviations, own.grams, deviations) / 2
    primal += radii @ np.linalg.norm(pairs @ slopes, axis=1)
    return (primal - dual) / primal


@pytest.fixture(params=["newton", "merged newton", "merged first order"])
def method(request, monkeypatch):
    """Send a small problem down the routes that large ones take."""
    if "merged" in request.param:
        monkeypatch.setattr(path, "_MERGE_ABOVE", 0)
    if "first order" in request.param:
        monkeypatch.setattr(path, "_NEWTON_MOST_UNITS", 0)


def solve(own, weight, start=None):
    solution = path.solve_penalty(own, weight, own.slopes if start is None else start, TOLERANCE)
    assert solution.converged
    return solution.slopes


@pytest.fixture(scope="module", params=[0.1, 0.5])
def plainly_solved(request):
    own = draw(12, 2)
    return own, request.param, projected_ascent(own, request.param)


@pytest.mark.usefixtures("method")
def test_the_solution_is_that_of_the_dual_problem_from_any_start(plainly_solved):
    own, weight, expected = plainly_solved
    assert 1 < len(np.unique(expected[:, 0].round(6))) < 12
    wrongly_fused = own.slopes[np.arange(12) // 4]
    for start in (own.slopes, np.zeros((12, 2)), wrongly_fused):
        np.testing.assert_allclose(solve(own, weight, start), expected, atol=1e-6)


@pytest.mark.parametrize(("size", "unevenness"), [(1, 0.0), (2, 0.0), (3, 2.0)])
def test_the_duality_gap_closes_along_a_path(size, unevenness, monkeypatch):
    monkeypatch.setattr(path, "_MERGE_ABOVE", 0)
    own = draw(40, size, unevenness)
    slopes = own.slopes
    for weight in np.geomspace(1e-3, 30, 12):
        earlier = slopes
        slopes = solve(own, weight, earlier)
        assert abs(relative_duality_gap(own, weight, slopes)) < 1e-7
        if weight < 0.1:
            assert relative_duality_gap(own, weight, earlier) > 1e-5
    assert path.link(slopes, 1e-5).max() < 20, "the path must reach large cells"


@pytest.mark.usefixtures("method")
def test_a_fused_pair_comes_apart_as_the_penalty_rises():
    """That is rare, so the panel was picked from many for it."""
    own = draw(12, 2, unevenness=1.0, seed=3)
    early = solve(own, 1.0)
    late = solve(own, 3.0, early)
    assert np.linalg.norm(early[1] - early[3]) < 1e-6 < 1e-2 < np.linalg.norm(late[1] - late[3])
    assert abs(relative_duality_gap(own, 3.0, late)) < 1e-6


@pytest.mark.usefixtures("method")
def test_equal_entities_count_as_one_with_twice_the_weight():
    own = draw(12, 2)
    twice = OwnSlopes(np.tile(own.slopes, (2, 1)), np.tile(own.grams, (2, 1, 1)))
    # Each sum of squares stands twice in the objective, and each pair four times.
    np.testing.assert_allclose(solve(twice, 0.1), np.tile(solve(own, 0.2), (2, 1)), atol=1e-6)


def test_newton_takes_over_from_a_first_order_method_that_is_slow(monkeypatch):
    own = draw(30, 3, unevenness=3.0)
    expected = solve(own, 1.0)
    monkeypatch.setattr(path, "_NEWTON_FIRST", 0)
    np.testing.assert_allclose(solve(own, 1.0), expected, atol=1e-5)


def test_stopping_between_rows_changes_nothing(monkeypatch):
    monkeypatch.setattr(path, "_MERGE_ABOVE", 0)
    monkeypatch.setattr(path, "_NEWTON_MOST_UNITS", 0)
    own = draw(12, 2)
    whole = solve(own, 0.5, np.zeros((12, 2)))
    monkeypatch.setattr(problem, "_WORK_PER_CALL", 100)
    np.testing.assert_array_equal(solve(own, 0.5, np.zeros((12, 2))), whole)


def test_links_are_the_components_of_the_graph_of_near_points():
    generator = np.random.default_rng(0)
    points = generator.normal(size=(60, 2))[generator.integers(60, size=100)]
    expected = connected_components(squareform(pdist(points)) < 0.4)[1]
    np.testing.assert_array_equal(path.link(points, 0.4), expected)
