"""Turning labels into positions, in an order that does not depend on the order of the rows."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Ints
from groupedpanel.errors import warn

# Each row's position among the distinct labels (-1 if it has none), and those labels.
Coded = tuple[Ints, pd.Index]

_DIGITS = re.compile(r"[0-9]+")
_TYPOGRAPHY = str.maketrans("‘’“”‐–—", "''\"\"---", "\0\u200b\ufeff\xad")


def listed(items: Iterable[object], limit: int = 12) -> str:
    """Write out the first few `items` for a message."""
    first = list(islice(items, limit + 1))
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in first[:limit]]
    if len(first) > limit:
        shown.append("...")
    return ", ".join(shown) or "none"


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 period" and "1,200 periods"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def warn_of_left_out(entities: pd.Index, lost: Bools, cause: str) -> None:
    """Say which of the `entities` are left out, and why."""
    warn(
        f"{lost.sum():,} of {len(lost):,} entities are left out, because {cause} "
        f"({listed(entities[lost][:6], 5)})."
    )


def drop_unused(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Renumber `codes` without the values that never occur. Also return those that do."""
    used = np.zeros(size, dtype=bool)
    used[codes] = True
    return codes if used.all() else (np.cumsum(used) - 1)[codes], np.flatnonzero(used)


def invert(order: Ints) -> Ints:
    """Return the inverse of a permutation."""
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[order] = np.arange(len(order))
    return ranks


def renumber(codes: Ints, order: Ints) -> Ints:
    """Return `codes` as they are once their labels have been put in `order`."""
    return codes if (order[1:] > order[:-1]).all() else invert(order)[codes]


def factorize(values: pd.Index | pd.Series) -> Coded:
    """Code `values` in order of appearance."""
    codes, labels = pd.factorize(values)
    return codes.astype(np.int64, copy=False), labels.rename(values.name)


def level_codes(index: pd.Index, level: int) -> Coded:
    """Code one level of `index`, from its stored codes if it has them."""
    if not isinstance(index, pd.MultiIndex):
        return factorize(index)
    codes = index.codes[level].astype(np.int64)
    labels = index.levels[level]
    if codes.min() < 0:
        return codes, labels
    codes, used = drop_unused(codes, len(labels))
    return codes, labels.take(used)


def sort_entities(parts: Sequence[Coded]) -> Coded:
    """Combine one or more coded levels into entities, sorted by their labels."""
    levels = []
    level_positions = []
    for codes, labels in parts:
        order = _label_order(labels)
        levels.append(labels.take(order))
        level_positions.append(renumber(codes, order))
    if len(parts) == 1:
        return level_positions[0], levels[0]
    entity = level_positions[0]
    for codes, labels in zip(level_positions[1:], levels[1:], strict=True):
        entity, distinct = pd.factorize(entity * len(labels) + codes, sort=True)
    example = np.empty(len(distinct), dtype=np.int64)
    example[entity] = np.arange(len(entity))
    codes_by_level = [codes[example] for codes in level_positions]
    names = [labels.name for labels in levels]
    return entity, pd.MultiIndex(levels, codes_by_level, names=names, verify_integrity=False)


def _label_order(labels: pd.Index) -> Ints:
    """Sort by value, with digits in text read as numbers: ``"2"`` and ``2`` both precede ten."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        labels = pd.Index(np.asarray(labels))
    if labels.inferred_type != "string":
        try:
            return labels.argsort()
        except TypeError:
            kinds = np.argsort([type(label).__name__ for label in labels], kind="stable")
            return kinds[_label_order(labels.take(kinds).map(str))]
    order = labels.argsort(kind="stable")
    if labels.str.len().nunique() == 1:
        return order
    keys = [_DIGITS.sub(lambda run: run[0].zfill(20), text) for text in labels.take(order).tolist()]
    return order[np.argsort(np.array(keys, dtype=object), kind="stable")]


def warn_of_lookalikes(labels: pd.Index, what: str) -> None:
    """Warn if distinct `labels` differ only by case, spaces or typography."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        labels = pd.Index(np.asarray(labels))
    if labels.inferred_type not in ("string", "mixed", "mixed-integer"):
        return
    # One long text is far quicker to fold than many short ones.
    text = "\x1f".join([str(label).replace("\x1f", "") for label in labels.tolist()]) + "\x1f"
    text = unicodedata.normalize("NFKC", text).casefold().translate(_TYPOGRAPHY)
    text = " ".join(text.replace("\x1f", "\0").split())
    for edge in (" \0", "\0 ", ".\0"):
        text = text.replace(edge, "\0")
    folded = pd.Index(text.split("\0")[:-1], dtype=object)
    if not folded.is_unique:
        alike = folded.duplicated(keep=False)
        examples = labels[alike].take(folded[alike].argsort(kind="stable"))
        warn(
            f"Some {what} differ only by case, spaces or typography, and count as distinct: "
            f"{listed(examples)}. If they are the same, spell them alike, for instance with "
            ".str.strip().str.lower()."
        )


def pair_index(entities: pd.Index, periods: pd.Index, entity: Ints, time: Ints) -> pd.MultiIndex:
    """Label rows on two levels. An entity with several levels becomes a tuple."""
    name: Hashable = entities.name
    if isinstance(entities, pd.MultiIndex):
        entities = entities.to_flat_index()
        name = None
    names = ["entity" if name is None else name, "time" if periods.name is None else periods.name]
    return pd.MultiIndex([entities, periods], [entity, time], names=names, verify_integrity=False)


def warn_of_blank_text(levels: Iterable[object], name: str, noun: str) -> None:
    """Warn if one of the distinct `levels` of a variable is blank. `noun` is what one is called."""
    if any(isinstance(level, str) and not level.strip() for level in levels):
        warn(
            f"{name!r} has blank text, which counts as a {noun}. If it marks a missing value, as "
            "in Stata, replace it with None."
        )
