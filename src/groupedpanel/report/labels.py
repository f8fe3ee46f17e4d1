"""What to print for a term whose variables have labels, as Stata's and xarray's do."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

from groupedpanel.errors import PanelError
from groupedpanel.report.markup import one_line

# Within a call: quoted text, a name in backticks, and a name that is no attribute, function or
# keyword.
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])([^\W\d]\w*)(?![\w(]|\s*=[^=])""")
_CALL = re.compile(r"[\w.]+\(.*\)")
# This coding only names a base level, which leaves the other levels as categories.
_TREATMENT = re.compile(r"(?:Treatment|contr\.treatment)\b")
# The levels of other codings are contrasts, and not categories.
_CONTRAST = re.compile(r"[SDH]\.|\.[LQC]$|\^\d")


class CategoricalFactor(NamedTuple):
    """A factor such as ``C(since, Treatment(-1))``: its `variable`, and any further arguments."""

    variable: str
    coding: str


def read_categorical(code: str) -> CategoricalFactor | None:
    """Take apart a factor that is written as ``C(...)``, and return None for any other."""
    if not (code.startswith("C(") and code.endswith(")")):
        return None
    variable, *coding = _split(code[2:-1], ",")
    variable = variable.strip()
    if re.fullmatch("`[^`]*`", variable):
        variable = variable[1:-1]
    return CategoricalFactor(variable, ",".join(coding).strip())


def variables_of_dummy(name: str) -> list[str]:
    """The categorical variables whose levels a regressor marks; none if it is no pure dummy.

    A dummy's factors look like ``C(region)[T.West]``, ``C(region, Sum)[S.2]`` or ``region[West]``.
    """
    variables = []
    for factor in _split(name, ":"):
        code, level = _split_level(factor, {})
        categorical = read_categorical(code)
        # Other calls number their columns in the same way, as in poly(x, 2)[1].
        if not (code and level) or ("(" in code and categorical is None):
            return []
        variables.append(code if categorical is None else categorical.variable)
    return variables


def read_rename(rename: Any) -> dict[Any, str]:
    """Check what the caller passed as ``rename=``."""
    if not isinstance(rename, Mapping | None):
        raise PanelError("rename must be a dict from names to what should be printed for them.")
    return dict(rename or {})


def with_renames(labels: Mapping[str, str], rename: Mapping[Any, str]) -> dict[str, str]:
    """The data's `labels`, with the caller's words in place of those that `rename` has too."""
    return {name: str(rename.get(name, label)) for name, label in labels.items()}


def label_term(name: object, labels: Mapping[str, str]) -> str:
    """A variable's label, or a term with the label of each of its variables.

    Examples
    --------
    >>> from groupedpanel.report.labels import label_term
    >>> labels = {"p": "Price", "r": "Region"}
    >>> [label_term(name, labels) for name in ("p", "np.log(p)", "p:C(r)[T.West]", "q:z")]
    ['Price', 'np.log(Price)', 'Price × Region = West', 'q:z']
    """
    text = str(name)
    if not labels or text in labels:
        return labels.get(text, text)
    factors = _split(text, ":")
    labelled = [_label_factor(factor, labels) for factor in factors]
    return text if labelled == factors else " × ".join(labelled)


def label_terms(
    names: Iterable[str], labels: Mapping[str, str], rename: Mapping[Any, str]
) -> dict[str, str]:
    """What to print for each of one model's terms. Those that would print alike add their names."""
    labels = with_renames(labels, rename)
    texts = {name: str(rename.get(name, label_term(name, labels))) for name in names}
    counts = Counter(texts.values())
    return {
        name: text if counts[text] == 1 or text == name else f"{text} ({name})"
        for name, text in texts.items()
    }


def group_headings(groups: Iterable[Any], rename: Mapping[Any, str]) -> list[str]:
    """What a table calls each of one model's groups. Those that print alike add their labels."""
    groups = list(groups)
    texts = []
    for group in groups:
        numbered = isinstance(group, Integral) and not isinstance(group, bool)
        texts.append(one_line(rename.get(group, f"Group {group}" if numbered else group)))
    return [
        text if texts.count(text) == 1 else f"{text} ({group!r})"
        for group, text in zip(groups, texts, strict=True)
    ]


def unlike(word: str, taken: Iterable[object], *alternatives: str) -> str:
    """A heading of our own: `word`, or the first alternative that no user's label resembles."""
    folded = {str(label).strip().casefold() for label in taken}
    for candidate in (word, *alternatives):
        if candidate.casefold() not in folded:
            return candidate
    return unlike(f"({word})", folded)


def _split(text: str, separator: str) -> list[str]:
    """Split at each `separator` that stands outside all brackets and backticks."""
    parts = [""]
    depth = 0
    for piece in re.findall("`[^`]*`|.", text, re.DOTALL):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == separator and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _label_factor(factor: str, labels: Mapping[str, str]) -> str:
    if factor in labels:
        return labels[factor]
    code, level = _split_level(factor, labels)
    variable = code
    categorical = read_categorical(code)
    if categorical and (not categorical.coding or _TREATMENT.match(categorical.coding)):
        variable = categorical.variable
    if variable in labels and level and not _CONTRAST.match(level[1:-1]):
        return f"{labels[variable]} = {level[1:-1].removeprefix('T.')}"
    if code in labels:
        return labels[code] + level
    if not _CALL.fullmatch(code):  # A name such as "sales (net)" is one variable, without a label.
        return factor
    return _TOKEN.sub(lambda token: labels.get(token[1] or token[2], token[0]), code) + level


def _split_level(factor: str, labels: Mapping[str, str]) -> tuple[str, str]:
    """The code of a factor, and its level in square brackets if it has one."""
    depth = 0
    for at, sign in enumerate(factor):
        if sign == "[" and factor.endswith("]") and (not depth or factor[:at] in labels):
            return factor[:at], factor[at:]
        depth += (sign == "(") - (sign == ")")
    return factor, ""
