"""Multiple shooting as a method of `fit`: a multistart with a local solver of its own."""

from dataclasses import fields

from sensifit.errors import InputError
from sensifit.fitting.multistart.run import Multistart
from sensifit.fitting.session import Session
from sensifit.optimize.arguments import unknown_name
from sensifit.optimize.solver import LocalSolver


class ShootingMultistart(Multistart):
    can_stage = False
    own_options = ("n_intervals", "nodes")

    def solver(self, session: Session) -> LocalSolver:
        from sensifit.fitting.multiple_shooting.solver import MultipleShooting  # it imports scipy

        if session.optimizer not in (None, "trust_region"):
            raise InputError("Multiple shooting is an optimiser of its own, so omit `optimizer`.")
        if session.hierarchical:
            raise InputError("Multiple shooting cannot be hierarchical, so omit `hierarchical`.")
        known = [field.name for field in fields(MultipleShooting)]
        for name in session.options.keys() - known:
            raise unknown_name("option of multiple shooting,", name, known)
        return MultipleShooting(**session.options)


METHOD = ShootingMultistart
