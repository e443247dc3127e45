# The thermal isomerisation of alpha-pinene: five first-order reactions among five species.
# Data: Fuguitt and Hawkins (1947), as tabulated by Box, Hunter, MacGregor and Erjavec (1973).
# The nominal values are the best fit, with a sum of squared residuals of 19.872167.
format_version: 1
parameter_file: parameters.tsv
problems:
  - sbml_files: [model.xml]
    condition_files: [conditions.tsv]
    observable_files: [observables.tsv]
    measurement_files: [measurements.tsv]
