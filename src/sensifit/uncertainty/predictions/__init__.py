"""Predictions of a fitted model, and their confidence bands."""
