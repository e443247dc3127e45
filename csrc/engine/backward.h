/* The backward pass through a period: its tape and its segments, in reverse. */
#ifndef SENSIFIT_BACKWARD_H
#define SENSIFIT_BACKWARD_H

#include "run.h"

void backward_pass(Run *run);

/* Where a jet's sensitivities Z are known for all parameters, the derivatives of its adjoint need
 * go back no further: their part of the Hessian is Z^T times them. This adds that part. */
void close_adjoint_lanes(Run *run, const Jet *jet);

#endif
