"""A problem to draw, whose curves have a closed form."""

import sensifit
from support.problems import write_problem

DOSES = {f"dose{dose}": {"start": dose} for dose in (1, 2, 3)}


def write_decay(directory, measurements, **more):
    """x = 1 + (start - 1) exp(-k t), with k = 0.5."""
    defaults = {
        "species": {"x": 0},
        "parameters": {"k": 1, "start": 3},
        "initial_assignments": {"x": "start"},
        "rate_rules": {"x": "k * (1 - x)"},
        "estimate": {"k": 0.5, "gain": 10},
        "observables": {"y": ("x", 0.5), "z": "gain * x"},
        "conditions": DOSES,
    }
    return write_problem(directory, measurements=measurements, **defaults | more)


def decay(directory, measurements, **more):
    return sensifit.load(write_decay(directory, measurements, **more))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
