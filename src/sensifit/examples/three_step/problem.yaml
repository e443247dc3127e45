# The three-step pathway of Moles, Mendes and Banga (2003), with bounds from 1e-12 to 1e6.
# Synthetic data without noise, so the nominal values are the best fit, with chi-square 0.
# Try `sensifit fit problem.yaml --method scatter_search --max-seconds 60`.
format_version: 1
parameter_file: parameters.tsv
problems:
- condition_files:
  - conditions.tsv
  measurement_files:
  - measurements.tsv
  observable_files:
  - observables.tsv
  sbml_files:
  - model.xml
