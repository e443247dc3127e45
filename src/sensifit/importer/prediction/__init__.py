"""Reads a problem's files again, for quantities and conditions that need not have been measured."""
