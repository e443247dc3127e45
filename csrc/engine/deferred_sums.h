/* CVODES predicts a step with up to 15 calls of the form z += y on its history vectors, which
 * multiply them by Pascal's triangle. Done one by one they take a third of the step. So such sums
 * are put off until any vector is next touched, and done in one pass if they form that pattern. */
#ifndef SENSIFIT_DEFERRED_SUMS_H
#define SENSIFIT_DEFERRED_SUMS_H

#include <stddef.h>

enum { HIGHEST_ORDER = 5, MOST_DEFERRED = HIGHEST_ORDER * (HIGHEST_ORDER + 1) / 2 };

typedef struct {
    int count;
    double *targets[MOST_DEFERRED], *sources[MOST_DEFERRED];
} DeferredSums;

void deferred_sums_run(DeferredSums *sums, size_t length);

static inline void deferred_sums_add(DeferredSums *sums, double *target, double *source,
                                     size_t length) {
    sums->targets[sums->count] = target;
    sums->sources[sums->count] = source;
    if (++sums->count == MOST_DEFERRED) deferred_sums_run(sums, length);
}

#endif
