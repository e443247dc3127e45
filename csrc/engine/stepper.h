/* Integrates a system one step at a time: explicitly for as long as that pays, and then by BDF.
 *
 * The clock s starts at 0 with every start. So steps can be far smaller than the rounding error
 * of the model's time, as fast transients after a late event need. */
#ifndef SENSIFIT_STEPPER_H
#define SENSIFIT_STEPPER_H

#include "request.h"
#include "system.h"

typedef struct Stepper Stepper;

/* Null if memory runs out. */
Stepper *stepper_new(void);
void stepper_free(Stepper *stepper);

/* No step will pass `horizon`, which may be infinite. */
Status stepper_start(Stepper *stepper, System *system, const double *y, double horizon);
/* Takes one step and gives the clock after it: exactly the horizon, once that is reached. */
Status stepper_step(Stepper *stepper, double *s);

/* After a step: the solution, the step's order, and the solution at a point within the step,
 * which is valid until the next call. The last gives lane 0 only. */
const double *stepper_solution(const Stepper *stepper);
int stepper_order(const Stepper *stepper);
const double *stepper_interpolate(Stepper *stepper, double s);
const double *stepper_interpolate_states(Stepper *stepper, double s);

/* For how many steps of BDF the last step counts. */
int stepper_work(const Stepper *stepper);

/* Whether the error control has made the last step shorter than this share of the clock. */
bool stepper_is_crawling(const Stepper *stepper, double share);

/* The flag behind FAILED_CVODES. */
int stepper_flag(const Stepper *stepper);

#endif
