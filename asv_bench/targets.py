"""Print each benchmark's measured ratio beside its target, as a Markdown table.

Arguments, if any, are parts of the names of the benchmarks to run.
"""

import importlib
import math
import pkgutil
import sys

import benchmarks
from benchmarks.measure import yardstick


def tracked():
    for module in pkgutil.iter_modules(benchmarks.__path__):
        loaded = importlib.import_module(f"benchmarks.{module.name}")
        for name, function in list(vars(loaded).items()):
            if name.startswith("track_"):
                yield f"{module.name}.{name}", function


if __name__ == "__main__":
    print(f"The yardstick is {yardstick():.4f} s.\n")
    print("| Job | Measured | At most | Unit | Met |\n| --- | --- | --- | --- | --- |")
    for name, function in tracked():
        if any(part in name for part in sys.argv[1:] or [""]):
            value = function()
            met = "no data" if math.isnan(value) else "yes" if value <= function.limit else "NO"
            cells = [
                function.pretty_name,
                f"{value:.4g}",
                f"{function.limit:g}",
                function.unit,
                met,
            ]
            print("| " + " | ".join(cells) + " |", flush=True)
