/* CVODES' BDF method, one step at a time, on a system that solves the implicit equation itself. */
#ifndef SENSIFIT_BDF_H
#define SENSIFIT_BDF_H

#include "request.h"
#include "system.h"

typedef struct Bdf Bdf;

/* Null if memory runs out. */
Bdf *bdf_new(void);
void bdf_free(Bdf *bdf);

/* From `y` at the clock `s`. The first step will be at most `longest`. */
Status bdf_start(Bdf *bdf, System *system, const double *y, double s, double longest);

/* One step, which will not pass `stop`, and gives exactly that once it is reached. */
Status bdf_step(Bdf *bdf, double stop, double *s);

/* Of the last step that succeeded. */
const double *bdf_solution(const Bdf *bdf);
int bdf_order(const Bdf *bdf);
/* Only every `stride`-th entry is valid, until the next call. */
const double *bdf_interpolate(Bdf *bdf, double s, size_t stride);

/* CVODES' latest flag. */
int bdf_flag(const Bdf *bdf);

#endif
