/* The model's rates and their derivatives at a point of an integration. */
#ifndef SENSIFIT_RATES_H
#define SENSIFIT_RATES_H

#include "run.h"

typedef enum { RATES_ONLY, WITH_SLOPES, WITH_CURVATURES } RatesOrder;

typedef struct {
    const Run *run;
    /* The caller puts the states here. */
    double *states;
    /* `slopes` starts with the Jacobian. The tables say what each entry is. */
    double *values, *slopes, *curvatures;
    const Slope *slope_table;
    const Curvature *curvature_table;
    int n_slopes, n_curvatures;
    double *held_switches;
} Rates;

/* Takes its arrays from the scratch arena. */
Rates rates_new(const Run *run);

/* False if a rate is not finite. */
bool rates_evaluate(Rates *rates, double time, RatesOrder order);

static inline void rates_load(Rates *rates, const double *block, size_t width) {
    for (size_t i = 0; i < (size_t)rates->run->sizes->n_states; i++)
        rates->states[i] = block[i * width];
}

#endif
