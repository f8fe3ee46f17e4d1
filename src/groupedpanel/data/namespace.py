"""The caller's own names, which a formula may use."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any

_PASSED_THROUGH = ("groupedpanel", "pandas", "polars", "xarray")
_INLINE = ("<lambda>", "<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")


def caller_namespace() -> Mapping[str, Any]:
    """Return the locals and globals of the nearest caller outside the package.

    Frames of pandas, polars and xarray, as in ``df.pipe``, are passed over. A lambda or a
    comprehension also sees the locals of the function that it is written in, although Python,
    which cannot look inside the formula, has not captured them.
    """
    frame: FrameType = sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] in _PASSED_THROUGH:
        frame = frame.f_back
    scopes = [dict(frame.f_locals)]
    code = frame.f_code
    outer = frame.f_back
    while code.co_name in _INLINE and outer is not None:
        if any(constant is code for constant in outer.f_code.co_consts):
            scopes.append(dict(outer.f_locals))
            code = outer.f_code
        outer = outer.f_back
    return ChainMap(*scopes, frame.f_globals)
