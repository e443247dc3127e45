/* Finds where the solution first carries a switch that is not timed out of its region.
 *
 * Comparing the ends of a step would miss a root function that crosses and comes back within it,
 * as sin(time) does while the states are steady. So the scan has a step size of its own, which
 * shrinks until each root function is nearly straight, or far from its levels for how much it
 * bends. */
#ifndef SENSIFIT_ROOT_SCAN_H
#define SENSIFIT_ROOT_SCAN_H

#include "forward.h"

typedef struct {
    Run *run;
    const Forward *forward;
    int n_roots;
    int *roots;
    /* The root functions at the start, at the clock `s` that the scan has reached, and at two
     * points beyond; and the largest magnitude that each has had. */
    double *first, *left, *middle, *right, *largest;
    double s, stride;
} RootScan;

/* Starts from the run's frame. Takes its arrays from the scratch arena. */
RootScan root_scan_new(Run *run, const Forward *forward);

/* Scans the stepper's last step, which ended at `*s`. If a switch leaves its region, lowers `*s`
 * to just beyond the crossing, marks the switches that arrive there, and returns true. */
bool root_scan(RootScan *scan, double *s);

#endif
