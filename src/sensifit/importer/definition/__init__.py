"""From a model and a table of data to the files of a PEtab problem, which are then read as any are.

`grids` gives the cells of a file or a DataFrame, `data_table` finds the header and the columns
among them, and `cells` reads numbers and times. `layout` decides what each column is for, and
`readings` collects the measurements by group. `estimates` chooses the parameters, and `assembly`
writes it all down.
"""
