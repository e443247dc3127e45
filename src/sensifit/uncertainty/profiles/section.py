import numpy as np

from sensifit.arrays import FloatArray
from sensifit.objective import BaseObjective, FreeParameters, Restricted


class Section(Restricted):
    def __init__(self, objective: BaseObjective, k: int, start: FloatArray) -> None:
        super().__init__(objective, FreeParameters(np.arange(len(start)) != k, start))
        self.start = np.delete(start, k)
