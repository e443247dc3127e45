#include "steady_state.h"

#include <string.h>

#include "sparse_lu.h"

static const double CHECK_GROWTH = 4;
/* The look-ahead, in fastest time scales. It magnifies the rounding of the rates as much, so
 * changes below LEAST_RTOL cannot be told from rounding. Exponential decay leaves far less than
 * that by the time the test is passed. */
static const double LOOK_AHEAD = 1e7, LEAST_RTOL = 1e-7;
/* Rates that hold the time itself may lie still at first, and are followed at least this long. */
static const double LEAST_TIME_IF_DRIVEN = 1e6;
static const double LONGEST_TIME = 1e25;

RestWatch rest_watch_new(Forward *forward, const double *start) {
    const Run *run = forward->rhs.run;
    const size_t length = system_length(&forward->system);
    return (RestWatch){
        .forward = forward,
        .earlier = memcpy(TAKE(run->scratch, double, length), start, length * sizeof(double)),
        .change = TAKE(run->scratch, double, length),
        .weights = TAKE(run->scratch, double, length),
        .lu = TAKE(run->scratch, double, run->sizes->n_lu),
    };
}

/* change = (I - h J)^-1 h F */
static bool look_ahead(RestWatch *watch, double s, const double *block) {
    Forward *forward = watch->forward;
    System *system = &forward->system;
    const Run *run = forward->rhs.run;
    const size_t length = system_length(system);
    memset(watch->change, 0, length * sizeof(double));
    if (!system->derivative(system, s, block, watch->change) ||
        !rhs_evaluate(&forward->rhs, forward->start_time + s, WITH_JACOBIAN))
        return false;
    double fastest = 1 / LONGEST_TIME;
    for (int e = 0; e < run->sizes->n_state_entries; e++) {
        const JacobianEntry entry = forward->rhs.jacobian_pattern[e];
        if (!isfinite(forward->rhs.jacobian[e])) forward->rhs.jacobian[e] = 0;
        /* Only the diagonal is a rate whatever the states' units. */
        if (entry.slot - FIRST_STATE == entry.output)
            fastest = fmax(fastest, fabs(forward->rhs.jacobian[e]));
    }
    const double h = LOOK_AHEAD / fastest;
    if (!lu_factor(run->tables, forward->rhs.jacobian, h, watch->lu)) return false;
    for (size_t i = 0; i < length; i++) watch->change[i] *= h;
    lu_solve(run->tables, watch->lu, watch->change, system->width, system->width);
    return true;
}

static double size_of_change(const RestWatch *watch) {
    const System *system = &watch->forward->system;
    return block_norm(watch->change, watch->weights, system->n_rows, system->width);
}

bool is_at_rest(RestWatch *watch, double s, const double *block) {
    if (s < watch->next_check) return false;
    const System *system = &watch->forward->system;
    const Run *run = watch->forward->rhs.run;
    if (s > LONGEST_TIME) run_fail(run, FAILED_STEADY_STATE, watch->forward->start_time + s, 0);
    watch->next_check = CHECK_GROWTH * s;

    for (size_t i = 0; i < system_length(system); i++) {
        watch->change[i] = block[i] - watch->earlier[i];
        watch->earlier[i] = block[i];
    }
    if (run->period->uses_time && s < LEAST_TIME_IF_DRIVEN) return false;
    const double allowed = fmax(1, LEAST_RTOL / system->rtol);
    system_weights(system, block, watch->weights);
    return size_of_change(watch) <= allowed && look_ahead(watch, s, block) &&
           size_of_change(watch) <= allowed;
}
