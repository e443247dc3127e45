#include "positivity.h"

bool keep_nonnegative(Rhs *rhs, const Sign *signs, double time, double *x, const double *weights) {
    const size_t n = (size_t)rhs->run->sizes->n_states;
    size_t first = 0;
    while (first < n && !(x[first] < 0 && signs[first] != NEGATIVE)) first++;
    if (first == n) return true;
    for (size_t i = 0; i < n; i++) rhs->states[i] = x[i] < 0 && signs[i] != NEGATIVE ? 0 : x[i];
    rhs_evaluate(rhs, time, RHS_ONLY);
    for (size_t i = 0; i < n; i++) {
        if (x[i] >= 0 || signs[i] == NEGATIVE || rhs->values[i] < 0) continue;
        if (-x[i] * weights[i] > 1) return false;
        x[i] = 0;
    }
    return true;
}
