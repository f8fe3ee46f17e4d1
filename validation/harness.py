"""What the simulation scripts share: replications through joblib, and Markdown tables."""

import argparse
import warnings

import pandas as pd
from joblib import Parallel, delayed

import groupedpanel


def arguments(description, studies, replications=1000):
    """Read the command line: which studies to run, how often, and on how many processes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=1)
    return parser.parse_args()


def _quietly(trial, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", groupedpanel.PanelWarning)
        return trial(seed)


def replicate(trial, options):
    """Call ``trial(seed)``, which returns a dict, for the seeds 0, 1, ...: a row for each."""
    tasks = (delayed(_quietly)(trial, seed) for seed in range(options.replications))
    return pd.DataFrame(Parallel(n_jobs=options.jobs)(tasks))


def print_table(rows):
    """Print dicts with the same keys as a Markdown table, each as soon as it is ready."""
    for number, row in enumerate(rows):
        if number == 0:
            print("\n| " + " | ".join(row) + " |\n|" + " --- |" * len(row))
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row.values())
        print("| " + " | ".join(cells) + " |", flush=True)
