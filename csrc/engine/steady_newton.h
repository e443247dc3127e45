/* A steady state to full accuracy, and its derivatives, from the equations that it satisfies: the
 * right-hand side vanishes, except that each conserved sum keeps the value that it started with. */
#ifndef SENSIFIT_STEADY_NEWTON_H
#define SENSIFIT_STEADY_NEWTON_H

#include "run.h"

/* The frame holds the values at which an integration from `start` ended. Replaces them by the root
 * next to them. False, with the frame untouched, if there is no isolated root that close: the
 * steady state then depends on the path, and only integration gives its derivatives. */
bool refine_steady_state(Run *run, Jet *const *start);

/* These three take arrays from the scratch arena, and leave it to the caller to release them. */

/* Moves `root` to a root whose conserved sums are those of `start`. False if Newton's method does
 * not converge. */
bool find_steady_state(const Run *run, const double *start, double *root);

/* Whether the right-hand side at `x` is what the Jacobian at the root predicts. */
bool is_linear_about(const Run *run, const double *root, const double *x);

/* Whether all small deviations from the root die out. `h` is a step that resolves them. */
bool is_stable(const Run *run, const double *root, double h);

#endif
