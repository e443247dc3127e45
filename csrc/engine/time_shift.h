/* Keeps the adjoint accurate after a switch whose time depends on the parameters.
 *
 * The sensitivity jump multiplies the adjoint by f. If a fast transient follows the switch, f is
 * huge, and lambda^T f is a small difference in which the adjoint's errors are magnified. But a
 * shift in time changes that product only where the adjoint jumps, and through time itself:
 *
 *     d/dt (lambda^T f) = lambda^T df/dt
 *
 * So it is summed up at the measurements, where f is moderate, and the adjoint at the segment's
 * start is projected to agree with that sum. */
#ifndef SENSIFIT_TIME_SHIFT_H
#define SENSIFIT_TIME_SHIFT_H

#include "adjoint_system.h"

/* What a sample adds to lambda^T f. */
double time_shift_effect(AdjointSystem *adjoint, const Sample *sample);

/* `block` is at the segment's start, and `effect` the sum over its samples. */
void project_on_time_shift(AdjointSystem *adjoint, double *block, double effect);

#endif
