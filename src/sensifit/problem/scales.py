from sensifit.objective.scales import Scales

__all__ = ["Scales"]
