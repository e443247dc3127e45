"""Expressions, their derivatives, and the internal form that every input is brought into."""
