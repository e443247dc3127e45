"""The automatic search: fresh starts of several kinds, and hops from the good optima."""
