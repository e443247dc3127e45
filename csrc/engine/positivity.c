#include "positivity.h"

bool keep_nonnegative(Rhs *rhs, const Sign *signs, double time, double *x, const double *weights) {
    const size_t n = (size_t)rhs->run->sizes->n_states;
    bool any_passes = false;
    for (size_t i = 0; i < n; i++) {
        const bool passes = x[i] < 0 && signs[i] != NEGATIVE;
        rhs->states[i] = passes ? 0 : x[i];
        any_passes |= passes;
    }
    if (!any_passes) return true;
    rhs_evaluate(rhs, time, RHS_ONLY);
    for (size_t i = 0; i < n; i++) {
        if (x[i] >= 0 || signs[i] == NEGATIVE || rhs->values[i] < 0) continue;
        if (-x[i] * weights[i] > 1) return false;
        x[i] = 0;
    }
    return true;
}
