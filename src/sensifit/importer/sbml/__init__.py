"""SBML Levels 1 to 3, read in three steps.

`document` gives libSBML's checked and flattened document. `description` turns that into entities
whose formulas are *templates*: expressions of a graph of their own, with a symbol for each id.
`dynamics` chooses the states, and has `resolver` put them into the templates.
"""
