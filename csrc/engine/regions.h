/* The value of a switch says where its root function g lies among its levels, which are zero
 * alone or, for a staircase, all integers. On a level it is that level; between two it is the
 * half-integer between them. Comparing it with 0, or rounding it, thus gives the same as for g. */
#ifndef SENSIFIT_REGIONS_H
#define SENSIFIT_REGIONS_H

#include <math.h>
#include <stdbool.h>

#include "tables.h"

static inline double sign_of(double x) { return (x > 0) - (x < 0); }

static inline double region_of(Switch kind, double g) {
    if (kind.staircase) return g == floor(g) ? g : floor(g) + 0.5;
    return isnan(g) ? g : 0.5 * sign_of(g);
}

static inline bool is_level(double region) { return region == floor(region); }

/* The next region or level in the direction of `direction`'s sign. */
static inline double next_region(double region, double direction) {
    return region + 0.5 * sign_of(direction);
}

static inline bool same_value(double a, double b) { return a == b || (isnan(a) && isnan(b)); }

#endif
