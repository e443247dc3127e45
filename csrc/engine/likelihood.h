/* Adds each measurement's term to the negative log-likelihood and its derivatives. noise.h has the
 * terms themselves. */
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
