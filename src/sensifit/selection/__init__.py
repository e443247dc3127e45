"""Which model the data favour: criteria of given fits, and searches of a space of models."""
