/* Keeps steps from passing over a smooth pulse in time.
 *
 * sensifit/symbolic/time_inputs.py lists the arguments through which a pulse can arise. A step may
 * only be so long that none of them changes much, for how close it is to zero. Steps thus shorten
 * geometrically towards a pulse, and land in it however narrow it is. */
#ifndef SENSIFIT_TIME_INPUTS_H
#define SENSIFIT_TIME_INPUTS_H

#include "run.h"

typedef struct {
    const Run *run;
    /* 0 where time does not act in the period. */
    int n_arguments;
    double *here, *there;
} TimeInputs;

/* Takes its arrays from the scratch arena. */
TimeInputs time_inputs_new(const Run *run);

/* These two read the states from the slots. */

/* A step from `time` that hides no pulse: `longest`, or a power of two less. */
double time_inputs_stride(TimeInputs *inputs, double time, double longest);

/* Whether an argument is still on its way towards zero, so that a pulse may lie ahead. */
bool is_pulse_ahead(TimeInputs *inputs, double time);

#endif
