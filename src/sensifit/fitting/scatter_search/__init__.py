"""Scatter search (Rodriguez-Fernandez, Egea and Banga 2006), on any objective with bounds."""
