"""How the best value fell as a fit went on."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sensifit.fitting.local_run import Outcome
from sensifit.results import Contents


def convergence_curve(outcomes: Iterable[Outcome], contents: Contents) -> pd.DataFrame:
    """In the order in which the work was planned, which does not depend on the workers."""
    steps = [
        # Final refinements are numbered downwards from -1.
        (
            one.start if one.start >= 0 else math.inf,
            one.n_values,
            one.n_gradients,
            one.seconds,
            one.value,
        )
        for one in sorted(outcomes, key=lambda one: abs(one.start))
    ]
    for batch in contents.tables.get("batches", ()):
        values = batch["points"]["value"]
        steps.append((batch["n_starts"] - 0.5, len(values), 0, batch["seconds"], np.min(values)))
    steps.sort(key=lambda step: step[0])
    table = pd.DataFrame(
        [step[1:] for step in steps], columns=["n_values", "n_gradients", "seconds", "value"]
    )
    return table.drop(columns="value").cumsum().assign(value=table["value"].cummin())
