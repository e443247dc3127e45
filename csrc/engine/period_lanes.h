/* Each period has lanes of its own, for the parameters that matter in it. This file carries
 * derivatives into them, from the parameters and the period before, and back out. */
#ifndef SENSIFIT_PERIOD_LANES_H
#define SENSIFIT_PERIOD_LANES_H

#include "run.h"

typedef struct Inherited Inherited;

typedef struct {
    Run *run;
    const Run *before;
    /* For each lane of the period before, its lane here; 0 if it has none. */
    size_t *lane_here;
    const Inherited *inherited;
} PeriodLanes;

/* Sets up the run's tape, parameters, objective and Hessian. `before` is null in a first period. */
PeriodLanes period_lanes_open(Run *run, const Run *before);

/* A jet of the period before, or null, in this period's lanes. */
Jet *period_lanes_inherit(PeriodLanes *lanes, Jet *jet);

/* Adds the period's results to the request's, and its adjoints to those of the period before. */
void period_lanes_close(const PeriodLanes *lanes);

#endif
