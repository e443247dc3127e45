/* The length of an integration's first step, for a method of order 1. */
#ifndef SENSIFIT_FIRST_STEP_H
#define SENSIFIT_FIRST_STEP_H

#include "system.h"

enum { N_PROBING_BLOCKS = 3 };

/* F where a method starts. At a singular start, it only serves to predict the first step, which is
 * implicit, and entries that are not finite count as zero. False if it is not finite. */
bool starting_derivative(System *system, double s, const double *y, double *dy);

/* From `y` at the clock `s`, where `room` is left until the next stop. Overwrites the `blocks`. */
double first_step(System *system, const double *y, double s, double room, const double *weights,
                  double *const blocks[N_PROBING_BLOCKS]);

#endif
