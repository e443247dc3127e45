/* Each measurement's term of the negative log-likelihood, with its derivatives.
 *
 * With y the transformed observable, m the datum and r = (y - m) / sigma, the term is
 *     r^2 / 2 + log sigma   for normal noise,        |r| + log sigma   for Laplace noise.
 * The caller adds the constants. */
#ifndef SENSIFIT_LIKELIHOOD_H
#define SENSIFIT_LIKELIHOOD_H

#include "run.h"

/* The time of the period's next measurement; NaN, which no comparison accepts, if none is left. */
static inline double next_measurement_time(const Run *run) {
    return run->next_measurement < run->period->measurements.end
               ? run->tables->data[run->next_measurement].time
               : NAN;
}

/* Takes all measurements of the next time, from the run's frame. */
void measure(Run *run);

#endif
