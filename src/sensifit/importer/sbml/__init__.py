"""SBML Levels 1 to 3, read in three steps.

`document` gives libSBML's flattened document, once `markup` has checked the XML. `description`
turns that into entities whose formulas are *templates*: expressions of a graph of their own, with a
symbol for each id. `dynamics` chooses the states and puts them into the templates.
"""
