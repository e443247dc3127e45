"""Hierarchical optimisation: scales, offsets and noise levels are solved for, not searched.

Weber, Hasenauer, Allgöwer and Radde (2011), IFAC Proceedings Volumes 44.
Loos, Krause and Hasenauer (2018), Bioinformatics 34, 4266-4273.
Schmiester, Schälte, Fröhlich, Hasenauer and Weindl (2020), Bioinformatics 36, 594-602.
"""
