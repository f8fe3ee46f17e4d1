"""Linear hypotheses ``R α = r``: reading them and checking them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError, suggest, warn

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WORD = re.compile(r"(?:`[^`]*`|[^\W\d][\w.]*)(?:\(.*?\))?(?:\[.*?\])*")
_CALL = re.compile(r"(?:(?:np|numpy|math)\.)?(\w+)\s*\(")
_OPERATOR = re.compile(r"==|[-+*/=,()]")


class Hypothesis(NamedTuple):
    """`matrix` (q, p) times the parameters equals `value` (q,)."""

    label: str
    matrix: Floats
    value: Floats


class _Mention(NamedTuple):
    """The `parameter` at this position is named by the text up to `end`."""

    parameter: int
    end: int
    quoted: bool
    verbatim: bool


def _spelling(name: str) -> str:
    """A pattern for `name` with any spaces and backticks, and either kind of quotation mark."""
    signs = ("['\"]" if sign in "'\"" else re.escape(sign) for sign in _squeezed(name))
    return "`?" + r"[\s`]*".join(signs) + r"[\s`]*(?=[-+*/^=,)]|$)"


def _squeezed(text: str) -> str:
    return re.sub(r"[\s`]", "", text).replace('"', "'")


def _find_name(text: str, start: int, names: Sequence[str], bare: Sequence[str]) -> _Mention | None:
    """The parameter that is named at `start`, if any. `bare` has the names as `_squeezed`.

    A name in backticks comes first, then one that is spelt to the letter, then the longest. So
    with parameters ``a``, ``b`` and ``a-b``, the text ``a - b`` is a difference.
    """
    rest = _squeezed(text[start:])
    mentions = []
    for parameter, (name, letters) in enumerate(zip(names, bare, strict=True)):
        if not letters or not rest.startswith(letters):
            continue
        if found := re.compile(_spelling(name)).match(text, start):
            written = found[0].rstrip()
            verbatim = written.replace("`", "") == name.replace("`", "")
            mentions.append(_Mention(parameter, found.end(), written == f"`{name}`", verbatim))

    def rank(mention: _Mention) -> tuple[bool, bool, int]:
        return mention.quoted, mention.verbatim, mention.end

    best = max(mentions, key=rank, default=None)
    if best and len(alike := [names[m.parameter] for m in mentions if rank(m) == rank(best)]) > 1:
        raise PanelError(
            f"{text[start : best.end].strip()!r} could mean {' or '.join(map(repr, alike))}. Spell "
            "the name exactly, or give the restriction as a matrix."
        )
    return best


def _is_meant_as_number(name: str, before: str, after: str) -> bool:
    """Whether a parameter's `name`, such as ``0``, stands here for the number that it spells."""
    if not _NUMBER.fullmatch(name) or "=" not in before.rpartition(",")[2]:
        return False
    if float(name) == 0 and before.endswith("=") and after[:1] in ("", ","):
        return True
    warn(
        f"{name} in the hypothesis is read as the parameter of that name. Write `{name}` in "
        f"backticks to say so, or {float(name):e} for the number."
    )
    return False


def replace_names(text: str, names: Sequence[str], functions: Sequence[str] = ()) -> str:
    """Return `text` without spaces, and with ``p0_``, ``p1_``, ... for the parameters `names`.

    A name may hold any sign. It is sought only where a value must stand, and so is never confused
    with the operators between the values. With `functions`, the text may call those, and has ``^``.
    """
    text, *names = (unicodedata.normalize("NFC", str(part)) for part in (text, *names))
    bare = [_squeezed(name) for name in names]
    plain = ""
    at = 0
    wants_value = True
    noun = "expression" if functions else "hypothesis"
    while at < len(text):
        if text[at].isspace():
            at += 1
            continue
        mention = _find_name(text, at, names, bare) if wants_value else None
        if mention and not _is_meant_as_number(
            text[at : mention.end].rstrip(), plain, text[mention.end :]
        ):
            plain += f"p{mention.parameter}_"
            at = mention.end
            wants_value = False
        elif wants_value and (number := _NUMBER.match(text, at)):
            # formulaic reads no power of ten, and needs a digit before the point.
            plain += np.format_float_positional(float(number[0]), trim="0")
            at = number.end()
            wants_value = False
        elif wants_value and (call := _CALL.match(text, at)) and call[1] in functions:
            plain += f"{call[1]}("
            at = call.end()
        elif functions and text[at] == "^":
            plain += "**"
            at += 1
            wants_value = True
        elif wants_value and (word := _WORD.match(text, at)):
            unknown = word[0].replace("`", "")
            if _squeezed(unknown) in bare:
                raise unreadable(text, names, functions)
            raise PanelError(
                f"The {noun} names {unknown!r}, which is not a parameter."
                f"{suggest(unknown, names)} The parameters are {', '.join(names)}."
            )
        elif sign := _OPERATOR.match(text, at):
            plain += sign[0][0]
            at = sign.end()
            wants_value = sign[0] != ")"
        else:
            raise unreadable(text, names, functions)
    return plain


def unreadable(text: str, names: Sequence[str], functions: Sequence[str] = ()) -> PanelError:
    """The error for text that is no hypothesis, or with `functions` no expression."""
    if functions:
        hint = "test() takes equations" if "=" in text else "A list holds several"
        return PanelError(
            f"The expression {text!r} cannot be read. Write it with parameters, numbers, + - * / "
            f"** and {', '.join(functions)}, as in '2 * {names[0]}'. {hint}."
        )
    return PanelError(
        f"The hypothesis {text!r} cannot be read. Write linear equations, separated by commas, "
        f"such as '{names[0] if len(names) else 'x'} = 0'."
    )


def _parse(text: str, names: Sequence[str], has_value: bool) -> tuple[Floats, Floats]:
    """Read constraints with formulaic, after replacing each name by a plain identifier."""
    from formulaic.utils.constraints import LinearConstraints

    plain = replace_names(text, names)
    if has_value and "=" in plain:
        raise PanelError("The hypothesis has its right-hand side already: leave out value=.")
    # formulaic reads the chain "a=b=c" as the one equation a-b-c=0.
    plain = re.sub(r"=([^=,]+)(?==)", r"=\1,\1", plain)
    # formulaic reads adjacent signs, as in "x=-1" or "2*-1", as one unknown operator.
    plain = re.sub(r"(?<=[*/+-])[-+][\w.]+", r"(\g<0>)", plain)
    plain = re.sub(r"[^=,]+", r"(\g<0>)", plain)
    try:
        constraints = LinearConstraints.from_spec(plain, [f"p{k}_" for k in range(len(names))])
    except Exception as error:
        raise unreadable(text, names) from error
    return constraints.constraint_matrix, constraints.constraint_values


def read_hypothesis(restriction: Any, value: Any, names: Sequence[str]) -> Hypothesis:
    """Read text, a list of texts, or a matrix over the parameters `names`."""
    if isinstance(restriction, list | tuple) and all(isinstance(row, str) for row in restriction):
        restriction = ", ".join(restriction)
    if isinstance(restriction, str):
        label = restriction
        restriction, given = _parse(restriction, names, value is not None)
        value = given if value is None else value
    else:
        label = "R params = r"
        restriction = _by_name(restriction, names)
    try:
        matrix = np.atleast_2d(np.asarray(restriction, dtype=float))
        right = np.asarray(0.0 if value is None else value, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise PanelError("A hypothesis is text, or a matrix and values of numbers.") from error
    if matrix.ndim != 2 or matrix.shape[1] != len(names) or not len(matrix):
        raise PanelError(
            f"The restriction has shape {matrix.shape}, but needs at least one row, and a column "
            f"for each of the {len(names)} parameters: {', '.join(names)}."
        )
    if len(right) not in (1, len(matrix)):
        raise PanelError(f"value has {len(right)} entries, for {len(matrix)} restrictions.")
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        raise PanelError("The restriction and its value must be finite.")
    # Scaled by column and by row, the rank does not depend on the parameters' units.
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300)
    if (rank := np.linalg.matrix_rank(scaled)) < len(matrix):
        raise PanelError(
            f"The hypothesis has {len(matrix)} restrictions but rank {rank}. Remove those that "
            "are empty or follow from the others."
        )
    return Hypothesis(label, matrix, np.broadcast_to(right, len(matrix)).copy())


def _by_name(restriction: Any, names: Sequence[str]) -> Any:
    """Put a frame or a series that is labelled by parameter into the parameters' order."""
    labels = getattr(restriction, "columns", None)
    if labels is None and hasattr(restriction, "to_frame"):
        return _by_name(restriction.to_frame().T, names)
    if labels is None or not any(isinstance(label, str) for label in labels):
        return restriction
    if unknown := [label for label in labels if label not in names]:
        raise PanelError(f"{unknown[0]!r} is not a parameter.{suggest(unknown[0], names)}")
    return restriction.reindex(columns=list(names), fill_value=0.0)
