"""Fits from many starts, their workers and their results. See docs/fitting.md."""
