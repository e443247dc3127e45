# Calcium oscillations: the model of Kummer et al. (2000), as set by Peifer and Timmer (2007).
# Synthetic data: the nominal values' trajectory, with normal noise of 6.5 % of each value.
# Starts are drawn from [0, 1]. Try `sensifit fit problem.yaml --method multiple_shooting`.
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
