"""The truncation set against a plain search, rerun on outcomes that are moved along the line."""

import expects
import numpy as np
import pandas as pd
import pytest
from plain_search import PlainProblem, least_squares, same_partition

import groupedpanel  # noqa: F401
from groupedpanel.groups.options import TestOptions as Options
from groupedpanel.groups.testing.perturbation import perturb
from groupedpanel.inference.hypotheses import read_hypothesis


def make_panel(seed, n_entities=18, n_periods=7, holes=False):
    generator = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(n_entities), range(n_periods)], names=["i", "t"])
    columns = ["y", "x", "v", "z", "u"]
    data = pd.DataFrame(generator.normal(size=(len(index), 5)), index, columns)
    data["x"] += data.z
    data["y"] += data.x * 0.4 * (index.codes[0] % 3)
    data["w"] = generator.uniform(0.5, 2, len(data))
    return data[generator.random(len(data)) > 0.07] if holes else data


class Rerun:
    """A model's rows, as a linear map of the outcomes followed by plain least squares."""

    def __init__(self, data, own, common=(), effects="", method="pcr", weighted=False):
        entity, time = (np.asarray(codes, int) for codes in data.index.codes)
        weights = (data.w / data.w.mean()).to_numpy() if weighted else np.ones(len(data))
        members = np.eye(entity.max() + 1)[entity] * np.sqrt(weights)[:, None]
        self.outcome = data[own if method == "kmeans" else ["y"]].to_numpy().T.ravel()
        self.weights = np.resize(weights, len(self.outcome))
        self.to_rows = np.diag(np.sqrt(weights))
        if "E" in effects:
            self.to_rows -= members @ np.linalg.pinv(members) @ self.to_rows
        dummies = self.to_rows @ np.eye(time.max() + 1)[time]
        grouped, shared = (self.to_rows @ data[list(names)].to_numpy() for names in (own, common))
        self.raw_rows, self.raw_regressors, self.raw_entity = self.to_rows, grouped, entity
        extras = {}
        if "G" in effects:
            grouped = np.column_stack([dummies, grouped])
            extras = {"time": time, "weights": weights, "swept": "E" in effects}
        if "T" in effects:
            shared = np.column_stack([dummies, shared])
        if method == "kmeans":
            size = len(own)
            self.to_rows, grouped = np.eye(len(self.outcome)), np.repeat(np.eye(size), len(data), 0)
            entity, shared = np.tile(entity, size), np.empty((len(grouped), 0))
        elif method != "pcr":
            basis = grouped if method == "tsk" else data[["z", "u", "v"]].to_numpy()
            blocks = [basis * (entity == i)[:, None] for i in range(entity.max() + 1)]
            maps = [np.linalg.pinv(b) if method == "tsk" else np.linalg.qr(b)[0].T for b in blocks]
            entity, stacked = np.repeat(np.arange(len(maps)), basis.shape[1]), np.vstack(maps)
            self.to_rows, grouped, shared = (
                stacked @ self.to_rows,
                stacked @ grouped,
                stacked @ shared,
            )
        self.problem = PlainProblem(entity, grouped, shared, **extras)

    def direction(self, labels, contrast, own_names):
        """How the outcomes move to change ``contrast`` alone, if the errors are white noise."""
        problem, n_groups = self.problem, labels.max() + 1
        design = problem.interact(labels, n_groups)
        kept = least_squares(design, np.zeros(len(design)))[1]
        estimator = np.zeros(design.T.shape)
        estimator[kept] = np.linalg.pinv(design[:, kept])
        width = problem.own.shape[1]
        rows = {
            f"{name}[{group}]": estimator[(group + 1) * width - len(own_names) + k]
            for k, name in enumerate(own_names)
            for group in range(n_groups)
        } | {"v": estimator[-1]}
        on_rows = np.array([sum(w * rows[name] for name, w in row.items()) for row in contrast])
        on_outcome = on_rows @ self.to_rows
        moved = on_outcome.T / self.weights[:, None]
        return moved @ np.linalg.solve(on_outcome @ moved, on_outcome @ self.outcome)


def probe_points(found, statistic):
    """Both sides of every end point, and an even grid."""
    ends = np.array([end for pair in found.to_tuples() for end in pair if 0 < end < 1e3])
    grid = np.linspace(0.013, 2 * statistic + 2, 9)
    return [statistic, *grid, *(ends * (1 - 1e-7)), *(ends * (1 + 1e-7))]


def prepare(fit, rerun, own, contrast, **options):
    matrix = pd.DataFrame(contrast).fillna(0.0)
    statistic = np.sqrt(fit.test(matrix, **options).statistic[0])
    step = rerun.direction(fit.groups.fillna(0).to_numpy(int), contrast, own)
    found = fit.truncation_set(matrix, **options)

    def outcome_at(point):
        return rerun.outcome + (point / statistic - 1) * step

    return found, probe_points(found, statistic), outcome_at


PAIR = [{"x[0]": 1, "x[1]": -1}]
BOTH = [*PAIR, {"v[0]": 1, "v[1]": -1}]
MODELS = {
    "pcr": ("y ~ x + v", {}, {"own": ["x", "v"]}, BOTH),
    "pcr within": ("y ~ x + v + EntityEffects", {}, {"own": ["x", "v"], "effects": "E"}, PAIR),
    "tsk": (
        "y ~ x + v + EntityEffects",
        {"method": "tsk"},
        {"own": ["x", "v"], "effects": "E", "method": "tsk"},
        BOTH,
    ),
    "gmm": (
        "y ~ v + [x ~ z + u]",
        {"method": "gmm"},
        {"own": ["x", "v"], "method": "gmm"},
        BOTH,
    ),
    "common": (
        "y ~ x + v + EntityEffects",
        {"common": "v"},
        {"own": ["x"], "common": ["v"], "effects": "E"},
        [{"v": 1}],
    ),
    "weights": (
        "y ~ x + v + EntityEffects",
        {"weights": "w"},
        {"own": ["x", "v"], "effects": "E", "weighted": True},
        PAIR,
    ),
    "two-way": (
        "y ~ x + v + EntityEffects + TimeEffects",
        {},
        {"own": ["x", "v"], "effects": "ET"},
        BOTH,
    ),
    "group-time": (
        "y ~ x + v + GroupTimeEffects",
        {"common": "v"},
        {"own": ["x"], "common": ["v"], "effects": "G"},
        PAIR,
    ),
    "group-time within": (
        "y ~ v + EntityEffects + GroupTimeEffects",
        {"common": "all", "weights": "w"},
        {"own": [], "common": ["v"], "effects": "EG", "weighted": True},
        [{"v": 1}],
    ),
}


def build(name, seed, holes, n_groups, n_init):
    formula, options, plain, contrast = MODELS[name]
    data = make_panel(seed, holes=holes)
    fit = data.grouped.fit(formula, n_groups, n_init=n_init, seed=seed, sigma=1.0, **options)
    rerun = Rerun(data, **plain)
    return fit, rerun, plain["own"], contrast


@expects.ONE_START
@expects.TINY_GROUP
@pytest.mark.parametrize(("seed", "holes", "n_groups"), [(0, False, 2), (1, True, 3), (2, True, 2)])
@pytest.mark.parametrize("name", MODELS)
def test_the_set_is_where_a_rerun_finds_the_same_partition(name, seed, holes, n_groups):
    fit, rerun, own, contrast = build(name, seed, holes, n_groups, n_init=4)
    found, points, outcome_at = prepare(fit, rerun, own, contrast)
    seeds = fit._fit.partition.history.searches[n_groups].initial_centres
    for point in points:
        labels, loss = rerun.problem.search(rerun.to_rows @ outcome_at(point), seeds)
        same = np.isfinite(loss) and same_partition(labels, fit.groups)
        assert same == found.contains(point).any(), point


@expects.LARGEST_CANDIDATE
@expects.TINY_GROUP
@pytest.mark.parametrize(
    ("effects", "n_periods", "holes", "n_groups"),
    [
        ("ET", 2, False, 2),
        ("ET", 3, True, 2),
        ("ET", 7, True, 3),
        ("ET", 7, False, (3, 2, 1)),
        ("E", 7, True, (3, 2, 1)),
    ],
)
def test_the_set_is_exact_beside_entities_without_a_label(effects, n_periods, holes, n_groups):
    """A third are never treated and one always is. With holes, the first has a single row."""
    data = make_panel(4, 24, n_periods, holes)
    data = data.drop([(0, period) for period in range(1, n_periods * holes)], errors="ignore")
    entity, time = data.index.codes
    data["x"] = np.where(entity % 3 == 0, 0.0, time > entity % (n_periods - 1))
    data.loc[1, "x"] = 1.0
    data["y"] += 2.5 * data.x * (entity % 2)
    formula = "y ~ x + v + EntityEffects" + " + TimeEffects" * ("T" in effects)
    fit = data.grouped.fit(formula, n_groups, common="v", criterion="ssp", n_init=4, sigma=1.0)
    rerun = Rerun(data, ["x"], ["v"], effects)
    problem, searches = rerun.problem, fit._fit.partition.history.searches
    labelled, rows = problem.labelled, problem.labelled[problem.entity]
    assert list(fit.groups.notna()) == list(labelled)

    found, points, outcome_at = prepare(fit, rerun, ["x"], PAIR)
    for point in points:
        outcome, values, partitions = rerun.to_rows @ outcome_at(point), {}, {}
        for count, search in searches.items():
            partitions[count], loss = problem.search(outcome, search.initial_centres)
            if np.isfinite(loss):
                design = problem.interact(partitions[count], count)
                gaps = (outcome - design @ least_squares(design, outcome)[0])[rows]
                values[count] = np.log(np.mean(gaps**2)) + 2 / 3 * count / np.sqrt(len(gaps))
        if point == points[0]:
            np.testing.assert_allclose(fit.selection[list(values)], list(values.values()))
        best = partitions[min(values, key=values.get)] if values else np.zeros(24)
        same = same_partition(best[labelled], fit.groups.dropna())
        assert same == found.contains(point).any(), point


@expects.ONE_START
@expects.TINY_GROUP
@pytest.mark.parametrize("name", MODELS)
def test_the_path_set_is_where_the_winning_start_takes_the_same_steps(name):
    fit, rerun, own, contrast = build(name, 3, True, 2, n_init=3)
    found, points, outcome_at = prepare(fit, rerun, own, contrast, conditioning="path")
    search = fit._fit.partition.history.searches[2]
    paths = [
        rerun.problem.run_start(
            rerun.to_rows @ outcome_at(point), search.initial_centres[search.start]
        )[0]
        for point in points
    ]
    for point, path in zip(points, paths, strict=True):
        assert np.array_equal(path, paths[0]) == found.contains(point).any(), point


def plain_criterion(name, rerun, outcome, labels, known_variance):
    n_groups, n_rows, n_entities = labels.max() + 1, len(rerun.raw_entity), len(labels)
    design = rerun.problem.interact(labels, n_groups)
    coefficients = least_squares(design, rerun.to_rows @ outcome)[0]
    residuals = rerun.to_rows @ outcome - design @ coefficients
    width = rerun.problem.own.shape[1]
    if name == "kmeans":
        residuals = residuals.reshape(width, -1)
        penalty = 1.5 * (n_groups * width + n_entities) * np.log(n_rows) / n_rows
        return np.linalg.slogdet(residuals @ residuals.T / n_rows)[1] + penalty, None
    if name == "tsk":
        slopes = coefficients.reshape(n_groups, -1)[labels[rerun.raw_entity]]
        residuals = rerun.raw_rows @ outcome - (rerun.raw_regressors * slopes).sum(axis=1)
    squares = residuals @ residuals
    if name == "group-time":
        used = design.shape[1] + n_entities
        variance = squares / (n_rows - used) if known_variance is None else known_variance
        return (squares + variance * used * np.log(n_rows)) / n_rows, variance
    return np.log(squares / n_rows) + 2 / 3 * width * n_groups / np.sqrt(n_rows), None


@expects.LARGEST_CANDIDATE
@expects.ONE_START
@expects.TINY_GROUP
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("name", "named"),
    [("pcr within", "ssp"), ("tsk", "ssp"), ("group-time", "bic"), ("kmeans", "bic")]
    + [(name, "noise") for name in ("pcr within", "tsk", "kmeans")],
)
def test_the_set_allows_for_the_choice_of_the_number_of_groups(name, named, seed):
    by_noise = named == "noise"
    data = make_panel(seed, holes=bool(seed))
    slope, level = 0.8, 1.5
    if by_noise:  # In so small a panel it needs clearer groups to choose more than one.
        slope, level = (0.8, 8.0) if name == "kmeans" else (5.0, 1.5)
    data["y"] += (slope * data.x + level) * (data.index.codes[0] % 2)
    if name == "kmeans":
        own, contrast = ["y", "v"], [{"y[0]": 1, "y[1]": -1}, {"v[0]": 1, "v[1]": -1}]
        fit = data.grouped.kmeans(own, range(1, 4), criterion=named, n_init=3, sigma=1.0)
        rerun = Rerun(data, own, method="kmeans")
    else:
        formula, options, plain, contrast = MODELS[name]
        fit = data.grouped.fit(
            formula, range(1, 4), criterion=named, n_init=3, sigma=1.0, **options
        )
        rerun, own = Rerun(data, **plain), plain["own"]
    found, points, outcome_at = prepare(fit, rerun, own, contrast)
    for point in points:
        outcome, values, partitions, variance = outcome_at(point), {}, {}, None
        for n_groups in (3, 2, 1):
            seeds = fit._fit.partition.history.searches[n_groups].initial_centres
            partitions[n_groups], loss = rerun.problem.search(rerun.to_rows @ outcome, seeds)
            if np.isfinite(loss) and by_noise:
                noise = fit._fit.partition.history.criterion.noise
                values[n_groups] = (loss + 2 * noise * np.log(n_groups)) / fit.nobs
            elif np.isfinite(loss):
                values[n_groups], variance = plain_criterion(
                    name, rerun, outcome, partitions[n_groups], variance
                )
        if point == points[0]:
            # The plain loss also holds what no partition changes, which "noise" leaves out.
            shift = values[1] - fit.selection[1] if by_noise else 0.0
            np.testing.assert_allclose(fit.selection[list(values)] + shift, list(values.values()))
        same = same_partition(partitions[min(values, key=values.get)], fit.groups)
        assert same == found.contains(point).any(), point


@expects.ONE_START
@pytest.mark.parametrize("cov_type", ["ewc", "unit-ar1"])
@pytest.mark.parametrize("method", ["pcr", "tsk"])
def test_screens_and_the_estimated_direction_agree_with_a_rerun(method, cov_type):
    """With 300 entities the walk uses screens. The rerun moves the moments themselves."""
    data = make_panel(5, n_entities=300, n_periods=12)
    fit = data.grouped.fit("y ~ x + v", 3, method, n_init=3, cov_type=cov_type)
    null = "x[0] = x[1], v[0] = v[1]"
    inner = fit._fit
    course = perturb(inner, read_hypothesis(null, None, inner.parameters.names), Options())
    moments, found = inner.regression.moments, fit.truncation_set(null)
    factors = np.tile(np.eye(2), (300, 1)) if method == "tsk" else moments.dense.reshape(-1, 2)
    problem = PlainProblem(np.repeat(np.arange(300), 2), factors, np.empty((600, 0)))
    for point in probe_points(found, course.statistic):
        outcome = (moments.targets + (point - course.statistic) * course.direction).ravel()
        labels, _ = problem.search(outcome, inner.partition.history.searches[3].initial_centres)
        assert same_partition(labels, fit.groups) == found.contains(point).any(), point
