/* An explicit Runge-Kutta method of order 8, for as long as a solution is smooth and not stiff.
 *
 * It takes about a twelfth of BDF's steps, and no Newton iterations. It declines a step as soon as
 * stability limits it, it is rejected repeatedly, or the system does not admit its end. */
#ifndef SENSIFIT_EXPLICIT_H
#define SENSIFIT_EXPLICIT_H

#include "system.h"

typedef struct Explicit Explicit;

/* Null if memory runs out. */
Explicit *explicit_new(void);
void explicit_free(Explicit *method);

/* At the clock 0. False if memory runs out. */
bool explicit_start(Explicit *method, System *system, const double *y, double horizon);

/* Moves `*s` on by one step, which will not pass `stop`. False if it declines, and leaves the
 * solution at `*s`. */
bool explicit_step(Explicit *method, double stop, double *s);

const double *explicit_solution(const Explicit *method);
/* Within the last step. Valid until the next call. */
const double *explicit_interpolate(Explicit *method, double s);

#endif
