/* The equations of forward.h, and their solution in an implicit step.
 *
 * Newton's method runs on the states alone. The sensitivity equations S' = J S + df/dp are
 * linear, so with I - gamma J factored at the new state, one substitution solves a step for all
 * lanes:  (I - gamma J) S = known + gamma df/dp.  Second-order lanes have the same matrix, and a
 * forcing from the first-order ones. */
#ifndef SENSIFIT_CORRECTOR_H
#define SENSIFIT_CORRECTOR_H

#include "forward.h"

/* The derivatives of a slot, laid out as a row of the block; null if it has none. */
const double *lanes_of(const Forward *forward, const double *block, int slot);

/* The members of a Forward's system. The first corrector is for states alone. */
bool forward_derivative(System *system, double s, const double *y, double *dy);
bool correct_states(System *system, const Implicit *step);
bool correct_block(System *system, const Implicit *step);

#endif
