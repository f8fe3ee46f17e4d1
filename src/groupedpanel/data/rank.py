"""Finding regressors that are collinear, or absorbed by the effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.design import Design
from groupedpanel.data.effects import demean
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import also, warn

# A column is collinear if this share of its swept length, or less, is its own.
_COLLINEAR = 1e-7
# Sweeping leaves rounding errors below this share of a column's raw length.
_ROUNDING = 1e-12
_BLOCK = 4096


def beside_constant(design: Design) -> Ints:
    """Return the regressors but the constant, be it a column or the sum of a factor's dummies."""
    terms = np.array(design.terms or design.names)
    kept = np.ones(len(terms), dtype=bool)
    for term in set(terms):
        columns = np.flatnonzero(terms == term)
        kept[columns[0]] = (design.regressors[:, columns].sum(axis=1) != 1).any()
    return np.flatnonzero(kept)


def without_collinear(design: Design, *, drop: bool, centre: bool = False) -> Design:
    """Keep the regressors that can be estimated beside the design's effects.

    With `centre`, a constant takes the place of the effects. A constant that either absorbs goes
    quietly; other faults are treated as by `independent_columns`.
    """
    columns = np.arange(len(design.names))
    entity = design.entity_effects
    time = design.time_effects
    if (entity or time or centre) and len(varying := beside_constant(design)):
        columns = varying
    raw = design.regressors[:, columns]
    names = [design.names[j] for j in columns]
    swept = raw - raw.mean(axis=0) if centre else demean(raw, design.rows, entity=entity, time=time)
    kept = columns[independent_columns(swept, raw, names, drop=drop)]
    if len(kept) == len(design.names):
        return design
    return replace(
        design,
        regressors=design.regressors[:, kept],
        names=tuple(design.names[j] for j in kept),
        endogenous=design.endogenous[kept],
        terms=(),
    )


def independent_columns(
    swept: Floats, raw: Floats, names: Sequence[str], *, drop: bool = False
) -> Ints:
    """Return the positions of the columns that can be estimated.

    `swept` and `raw` are the (n, K) regressors after and before the effects are removed. A column
    that is absorbed, or collinear with earlier ones, is an error, or with `drop` a warning.
    """
    norms = np.sqrt(np.einsum("ij,ij->j", raw, raw))
    return independent_from_factor(triangular_factor(swept), norms, names, drop=drop)


def triangular_factor(columns: Floats) -> Floats:
    """Return R of the QR decomposition. Those of blocks of rows can be stacked and reduced."""
    if not columns.size:
        return np.zeros((0, columns.shape[1]))
    blocks = range(0, len(columns), _BLOCK)
    factors = [np.linalg.qr(columns[start : start + _BLOCK], mode="r") for start in blocks]
    return np.asarray(np.linalg.qr(np.vstack(factors), mode="r"))


def independent_from_factor(
    factor: Floats,
    raw_norms: Floats,
    names: Sequence[str],
    *,
    drop: bool = False,
    with_constant: bool = False,
) -> Ints:
    """Like `independent_columns`, from a small matrix and the raw columns' (K,) Euclidean norms.

    `factor` is any (m, K) matrix with the swept columns' cross-products, such as their
    `triangular_factor` or a stack of those of several blocks. Beside a constant all may go.
    """
    norms = np.linalg.norm(factor, axis=0)
    kept: list[int] = []
    faults: list[str] = []
    n_collinear = 0
    basis = np.zeros((len(factor), len(names)))
    inverse = np.zeros((len(names), len(names)))  # basis = (kept unit columns) @ inverse
    for j, name in enumerate(names):
        if norms[j] <= _ROUNDING * raw_norms[j]:
            cause = "is absorbed by the effects" if raw_norms[j] else "is zero in every row"
            faults.append(f"{name!r} {cause}")
            continue
        rank = len(kept)
        own = factor[:, j] / norms[j]
        loadings = np.zeros(rank)
        for _ in range(2):  # the second pass restores orthogonality
            overlap = basis[:, :rank].T @ own
            own = own - basis[:, :rank] @ overlap
            loadings = loadings + overlap
        shares = inverse[:rank, :rank] @ loadings
        noise = raw_norms[j] / norms[j] + np.abs(shares) @ (raw_norms[kept] / norms[kept])
        length = np.linalg.norm(own)
        if length <= max(_COLLINEAR, _ROUNDING * noise):
            large = np.abs(shares) > 1e-6 * np.abs(shares).max(initial=0)
            partners = [names[k] for k, involved in zip(kept, large, strict=True) if involved]
            # These come first, since dropping one changes what other coefficients mean.
            faults.insert(n_collinear, f"{name!r} is collinear with {listed(partners, 6)}")
            n_collinear += 1
            continue
        basis[:, rank] = own / length
        inverse[:rank, rank] = -shares / length
        inverse[rank, rank] = 1 / length
        kept.append(j)
    if faults:
        found = "; ".join(faults[:12])
        if len(faults) > 12:
            found += f"; and {len(faults) - 12} more"
        if not kept and not with_constant:
            raise also("AbsorbingEffectError")(
                f"No regressor can be estimated, even with drop_absorbed=True: {found}. Add one "
                "that varies, or remove the effects."
            )
        if not drop:
            raise also("AbsorbingEffectError")(
                f"{found}. Remove such regressors, or pass drop_absorbed=True."
            )
        rebased = " A collinear one becomes the base of its partners." if n_collinear else ""
        warn(
            f"Dropped regressors that cannot be estimated: {found}.{rebased}",
            also("AbsorbingEffectWarning"),
        )
    return np.array(kept, dtype=np.int64)
