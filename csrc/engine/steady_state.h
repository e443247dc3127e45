/* Decides when an integration has come to rest.
 *
 * A bound on the rates would depend on the unit of time. Instead the solution, sensitivities
 * included, must have stayed put over the last three quarters of the integration, and one implicit
 * Euler step that is far longer than the model's fastest time scale must not move it either. */
#ifndef SENSIFIT_STEADY_STATE_H
#define SENSIFIT_STEADY_STATE_H

#include "forward.h"

typedef struct {
    Forward *forward;
    double *earlier, *change, *weights, *lu;
    double next_check;
} RestWatch;

/* Takes its arrays from the scratch arena. */
RestWatch rest_watch_new(Forward *forward, const double *start);

bool is_at_rest(RestWatch *watch, double s, const double *block);

#endif
