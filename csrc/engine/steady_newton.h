/* A steady state to full accuracy, and its derivatives, from steady_equations.h. */
#ifndef SENSIFIT_STEADY_NEWTON_H
#define SENSIFIT_STEADY_NEWTON_H

#include "run.h"

/* The frame holds the values at which an integration from `start` ended. Replaces them by the root
 * that they are at, or are slowly drifting to. False, with the frame untouched, if that is not
 * isolated: the steady state then depends on the path, and only integration gives its derivatives.
 */
bool refine_steady_state(Run *run, Jet *const *start);

/* The others take arrays from the scratch arena, and leave it to the caller to release them. The
 * first two move `root` to a root whose conserved sums are those of `start`, or give false. */

/* By Newton's method. */
bool find_steady_state(const Run *run, const double *start, double *root);

/* By implicit steps from the length h on, which follow a drift that is too slow beside the fastest
 * reactions to be integrated. The root must be stable. */
bool follow_drift(const Run *run, const double *start, double *root, double h);

/* Whether the Jacobian at `x` is that at the root. */
bool is_linear_about(const Run *run, const double *root, const double *x);

/* Whether all small deviations from the root die out. `h` is a step that resolves them. */
bool is_stable(const Run *run, const double *root, double h);

#endif
