"""Multiple shooting (Peifer and Timmer 2007), as a local solver for a `Problem`."""
