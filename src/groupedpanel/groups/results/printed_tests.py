"""The tests that a printed result shows. They are those of `tidy` and `test_homogeneity`."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.errors import PanelError, collecting_warnings
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results.coefficient_table import (
    coefficient_table,
    homogeneity_test,
    naive_table,
    wide_intervals,
)
from groupedpanel.groups.testing.kinds import available_kinds
from groupedpanel.inference.wald import TestResult

# The default of `tidy`, so that a printed interval is the one that it returns.
PRINTED_LEVEL = 0.95


class PrintedTests(NamedTuple):
    """What the fit's own kind of inference finds.

    Attributes
    ----------
    coefficients : the frame of `tidy`
    homogeneity : None where there is nothing to compare, or the test cannot be made
    notes : what the reader of a printed result should know
    bias_aware : that kind's frame, where some conditional interval says little
    """

    coefficients: pd.DataFrame
    homogeneity: TestResult | None
    notes: tuple[str, ...] = ()
    bias_aware: pd.DataFrame | None = None


def tests_to_print(fit: Fit) -> PrintedTests:
    """The tests to print. What would be a warning or an error is a note."""
    with collecting_warnings() as messages, np.errstate(all="ignore"):
        try:
            table = coefficient_table(fit, TestOptions(), PRINTED_LEVEL)
            test = homogeneity_test(fit, TestOptions())
            printed = PrintedTests(table, test, (), _bias_aware_beside(fit, table))
        except Exception as error:  # Whatever stops the tests, the estimates must still print.
            table = naive_table(fit, PRINTED_LEVEL)
            table[["pvalue", "conf_low", "conf_high"]] = np.nan
            note = f"The tests could not be made. {str(error) or type(error).__name__}"
            printed = PrintedTests(table, None, (note,))
    return printed._replace(notes=(*printed.notes, *messages))


def _bias_aware_beside(fit: Fit, table: pd.DataFrame) -> pd.DataFrame | None:
    """The bias-aware frame, if some conditional interval of `table` is wide or only a bound."""
    if fit.inference != "conditional" or "bias-aware" not in available_kinds(fit):
        return None
    if (wide_intervals(fit, table, PRINTED_LEVEL) | ~table["exact"]).any():
        with suppress(PanelError):
            return coefficient_table(fit, TestOptions(inference="bias-aware"), PRINTED_LEVEL)
    return None
