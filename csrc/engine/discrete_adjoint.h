/* The backward pass over a segment whose forward steps have had sensitivities under error control.
 *
 * Those steps suit the sensitivity equations, which on them are the BDF formulas
 *
 *     sum over j of alpha[n][j] S[n - j] = J[n] S[n] + df/dp[n].
 *
 * This pass applies the transpose of that recursion (Albersmeyer and Bock 2008). So it
 * gives the derivatives that forward sensitivities by all parameters would, and need not resolve
 * the fast transient that the continuous adjoint has before every measurement. */
#ifndef SENSIFIT_DISCRETE_ADJOINT_H
#define SENSIFIT_DISCRETE_ADJOINT_H

#include "segment.h"

/* Hands the adjoints of the segment's samples back to its start and to the constants. In a run of
 * second order, it also adds the segment's part of the Hessian. */
void reverse_forward_steps(Run *run, const Segment *segment);

#endif
