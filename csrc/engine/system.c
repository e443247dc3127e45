#include "system.h"

void system_weights(const System *system, const double *restrict y, double *restrict weights) {
    const size_t width = system->width, n = system->n_rows;
    const double rtol = system->rtol, *restrict atol = system->atol;
    if (width == 1) {
        for (size_t i = 0; i < n; i++) weights[i] = 1 / (rtol * fabs(y[i]) + atol[i]);
        for (size_t i = n; i < padded(n); i++) weights[i] = 0;
        return;
    }
    for (size_t i = 0; i < n; i++, y += width, weights += width) {
        const double floor = sensitivity_floor(system, i, y[0]);
        for (size_t lane = 0; lane < width; lane += LANE_GROUP)
            VEC(weights + lane) = 1 / (rtol * magnitudes(CONST_VEC(y + lane)) + floor);
        weights[0] = state_weight(system, i, y[0]);
    }
}

double system_norm_of_sum(const System *system, const double *weights, double a, const double *x,
                          double b, const double *y, const double *z) {
#define WEIGHTED(i)                                                                                \
    ((a * CONST_VEC(x + (i)) + b * (CONST_VEC(y + (i)) - CONST_VEC(z + (i)))) *                    \
     CONST_VEC(weights + (i)))
    const size_t length = system_length(system);
    const size_t width = system->width == 1 ? LANE_GROUP : system->width;
    Vec largest = {0}, total = {0};
    size_t lane = 0;
    /* Two groups of lanes fill a line of the cache. */
    for (; lane + 2 * LANE_GROUP <= width; lane += 2 * LANE_GROUP) {
        Vec first = {0}, second = {0};
        for (size_t i = lane; i < length; i += width) {
            const Vec one = WEIGHTED(i), other = WEIGHTED(i + LANE_GROUP);
            first += one * one, second += other * other;
        }
        largest = larger_lanes(larger_lanes(first, second), largest);
        total += first + second;
    }
    if (lane < width) {
        Vec sums = {0};
        for (size_t i = lane; i < length; i += width) {
            const Vec one = WEIGHTED(i);
            sums += one * one;
        }
        largest = larger_lanes(sums, largest);
        total += sums;
    }
#undef WEIGHTED
    const double sum = sum_of_lanes(total);
    /* A comparison drops NaN, which must fail the error test. */
    if (isnan(sum)) return INFINITY;
    const double most = larger(larger(largest[0], largest[1]), larger(largest[2], largest[3]));
    return sqrt((system->width == 1 ? sum : most) / (double)system->n_rows);
}

void implicit_rewind(const Implicit *step, size_t length) {
    for (size_t i = 0; i < length; i += LANE_GROUP)
        VEC(step->solution + i) =
            CONST_VEC(step->predicted + i) - step->history_weight * CONST_VEC(step->history + i);
}
