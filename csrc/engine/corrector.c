#include "corrector.h"

#include <string.h>

#include "sparse_lu.h"

enum { MOST_ITERATIONS = 4, MOST_JACOBIAN_AGE = 25 };
/* Old factors serve while gamma is this close to theirs. The further they are off, the more of the
 * iteration's tolerance it uses up. The predictor magnifies that error, which would shorten the
 * steps. */
typedef struct {
    double gamma_slack, tolerance_share;
} Reuse;
static const Reuse OF_CHEAP_LU = {0.1, 1}, OF_DEAR_LU = {0.3, 0.15};

const double *lanes_of(const Forward *forward, const double *block, int slot) {
    const Run *run = run_of(forward);
    if (slot >= run->sizes->first_constant) return run->frame[slot]->lanes;
    return slot == TIME_SLOT ? NULL : block + (size_t)(slot - FIRST_STATE) * forward->system.width;
}

static void add_forcing(const Forward *forward, double scale, double *block) {
    const double *jacobian = forward->rhs.jacobian;
    const Forcing *end = forward->forcings + forward->n_forcings;
    for (const Forcing *forcing = forward->forcings; forcing < end; forcing++)
        block[forcing->position] += scale * forcing->weight * jacobian[forcing->entry];
}

static void add_second_order_forcing(const Forward *forward, double scale, const double *solution,
                                     double *block) {
    const Rhs *rhs = &forward->rhs;
    for (int e = 0; e < rhs->n_terms; e++) {
        const SecondOrderTerm term = rhs->second_order_pattern[e];
        const double *a = lanes_of(forward, solution, term.a),
                     *b = lanes_of(forward, solution, term.b);
        double *pairs = block + (size_t)term.output * forward->system.width + forward->first_width;
        if (a && b && rhs->second_order[e] != 0)
            add_pairs(pairs, scale * rhs->second_order[e], b, a, forward->n_lanes);
    }
}

bool forward_derivative(System *system, double s, const double *y, double *dy) {
    Forward *forward = (Forward *)system;
    Rhs *rhs = &forward->rhs;
    const size_t width = system->width;
    const RhsOrder order = width == 1           ? RHS_ONLY
                           : has_pairs(forward) ? WITH_SECOND_DERIVATIVES
                                                : WITH_JACOBIAN;
    rhs_load(rhs, y, width);
    const bool is_finite = rhs_evaluate(rhs, forward->start_time + s, order);
    if (width > 1) {
        for (int e = 0; e < run_of(forward)->sizes->n_state_entries; e++) {
            const JacobianEntry entry = rhs->jacobian_pattern[e];
            add_scaled(dy + (size_t)entry.output * width, rhs->jacobian[e],
                       lanes_of(forward, y, entry.slot), width);
        }
        add_forcing(forward, 1, dy);
        if (has_pairs(forward)) add_second_order_forcing(forward, 1, y, dy);
    }
    for (size_t i = 0; i < system->n_rows; i++) dy[i * width] = rhs->values[i];
    return is_finite;
}

static size_t padded_states(const Forward *forward) { return padded(forward->system.n_rows); }

static void gather_states(const Forward *forward, const double *restrict block,
                          double *restrict states) {
    const size_t width = forward->system.width, n = forward->system.n_rows;
    if (width == 1)
        for (size_t i = 0; i < n; i += LANE_GROUP) VEC(states + i) = CONST_VEC(block + i);
    else
        for (size_t i = 0; i < n; i++) states[i] = block[i * width];
}

static bool any_negative(const Forward *forward) {
    LaneBits found = {0};
    for (size_t i = 0; i < forward->system.n_rows; i += LANE_GROUP)
        found |= (LaneBits)(CONST_VEC(forward->x + i) < 0);
    return found[0] | found[1] | found[2] | found[3];
}

static void predict_states(Forward *forward, const Implicit *step) {
    gather_states(forward, step->predicted, forward->x);
    gather_states(forward, step->solution, forward->known);
    gather_states(forward, step->weights, forward->weights);
    if (!any_negative(forward)) return;
    for (size_t i = 0; i < forward->system.n_rows; i++)
        if (forward->x[i] < 0 && forward->signs[i] == NEVER_NEGATIVE) forward->x[i] = 0;
}

/* Evaluates the right-hand side at x, and the residual of the step's equation into `update`. */
static bool evaluate_residual(Forward *forward, const Implicit *step, RhsOrder order) {
    Rhs *rhs = &forward->rhs;
    memcpy(rhs->states, forward->x, forward->system.n_rows * sizeof(double));
    if (!rhs_evaluate(rhs, forward->start_time + step->s, order)) return false;
    const double *known = forward->known, *x = forward->x, *f = rhs->values, gamma = step->gamma;
    double *residual = forward->update;
    for (size_t i = 0, n = padded_states(forward); i < n; i += LANE_GROUP)
        VEC(residual + i) = CONST_VEC(known + i) - CONST_VEC(x + i) + gamma * CONST_VEC(f + i);
    if (order != RHS_ONLY) {
        forward->jacobian_age = 0;
        forward->lu_gamma = 0;
    }
    return true;
}

static bool has_factors_for(const Forward *forward, double gamma, double slack) {
    return fabs(gamma - forward->lu_gamma) <= slack * forward->lu_gamma;
}

static bool factor(Forward *forward, double gamma, double slack) {
    if (has_factors_for(forward, gamma, slack)) return true;
    const bool sound =
        lu_factor(run_of(forward)->tables, forward->rhs.jacobian, gamma, forward->lu);
    forward->lu_gamma = sound ? gamma : 0;
    return sound;
}

/* Factors for another gamma are right for slow modes, and off by the ratio for fast ones. */
static double share_of_update(const Forward *forward, double gamma) {
    return 2 * forward->lu_gamma / (forward->lu_gamma + gamma);
}

/* x += share * update. Gives the change's weighted norm. */
static double move_states(Forward *forward, double share) {
    const double *update = forward->update, *weights = forward->weights;
    double *x = forward->x;
    Vec sums = {0};
    for (size_t i = 0, n = padded_states(forward); i < n; i += LANE_GROUP) {
        const Vec change = share * CONST_VEC(update + i),
                  weighted = change * CONST_VEC(weights + i);
        VEC(x + i) += change;
        sums += weighted * weighted;
    }
    return sqrt(sum_of_lanes(sums) / (double)forward->system.n_rows);
}

/* False if the step must be rejected. */
static bool store_states(Forward *forward, const Implicit *step) {
    const size_t width = forward->system.width, n = forward->system.n_rows;
    if (any_negative(forward)) {
        forward->has_negative = true;
        if (!keep_nonnegative(&forward->rhs, forward->signs, forward->start_time + step->s,
                              forward->x, forward->weights))
            return false;
    }
    if (width == 1)
        memcpy(step->solution, forward->x, n * sizeof(double));
    else
        for (size_t i = 0; i < n; i++) step->solution[i * width] = forward->x[i];
    return true;
}

/* Newton's method with a Jacobian that is kept from step to step, as in CVODE. */
static bool iterate_states(Forward *forward, const Implicit *step, bool renew) {
    const Run *run = run_of(forward);
    const Reuse *reuse = forward->has_dear_lu ? &OF_DEAR_LU : &OF_CHEAP_LU;
    double previous = INFINITY;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        const bool renewing = renew && iteration == 0;
        if (!evaluate_residual(forward, step, renewing ? WITH_JACOBIAN : RHS_ONLY)) return false;
        if (renewing) {
            forward->convergence_rate = 1;
            rhs_drop_nonfinite_entries(&forward->rhs);
        }
        if (!factor(forward, step->gamma, reuse->gamma_slack)) return false;
        lu_solve(run->tables, forward->lu, forward->update, 1, 1);
        const double share = share_of_update(forward, step->gamma);
        const double size = move_states(forward, share);
        if (iteration > 0)
            forward->convergence_rate = fmax(0.3 * forward->convergence_rate, size / previous);
        const double rate = forward->convergence_rate + fabs(1 - share);
        if (size * fmin(1, rate) <= reuse->tolerance_share * step->tolerance) return true;
        if (!(size < 2 * previous)) return false;
        previous = size;
    }
    return false;
}

bool correct_states(System *system, const Implicit *step) {
    Forward *forward = (Forward *)system;
    /* Beside dear factors a Jacobian is cheap, so both are renewed together. */
    const bool usable =
        forward->jacobian_age != NO_JACOBIAN && forward->jacobian_age++ < MOST_JACOBIAN_AGE &&
        (!forward->has_dear_lu || has_factors_for(forward, step->gamma, OF_DEAR_LU.gamma_slack));
    for (int renew = !usable; renew <= 1; renew++) {
        predict_states(forward, step);
        if (iterate_states(forward, step, renew)) return store_states(forward, step);
    }
    forward->jacobian_age = NO_JACOBIAN;
    return false;
}

/* One exact Newton iteration in lane 0, and in the same substitution the sensitivities at the
 * state that it starts from. Gives the norm of the iteration, or NaN. */
static double solve_block(Forward *forward, const Implicit *step) {
    const size_t width = forward->system.width;
    double *block = step->solution;
    if (!evaluate_residual(forward, step,
                           has_pairs(forward) ? WITH_SECOND_DERIVATIVES : WITH_JACOBIAN) ||
        !factor(forward, step->gamma, 0))
        return NAN;
    add_forcing(forward, step->gamma, block);
    for (size_t i = 0; i < forward->system.n_rows; i++) block[i * width] = forward->update[i];
    lu_solve(run_of(forward)->tables, forward->lu, block, width, forward->first_width);
    gather_states(forward, block, forward->update);
    return move_states(forward, 1);
}

bool correct_block(System *system, const Implicit *step) {
    Forward *forward = (Forward *)system;
    const Tables *tables = run_of(forward)->tables;
    double *block = step->solution;

    /* The last step's factors bring the state within the tolerance, as a rule. */
    predict_states(forward, step);
    if (forward->jacobian_age != NO_JACOBIAN && evaluate_residual(forward, step, RHS_ONLY) &&
        factor(forward, step->gamma, OF_DEAR_LU.gamma_slack)) {
        lu_solve(tables, forward->lu, forward->update, 1, 1);
        move_states(forward, share_of_update(forward, step->gamma));
    }
    double previous = INFINITY;
    for (int iteration = 1;; iteration++) {
        const double size = solve_block(forward, step);
        if (size <= step->tolerance) break;
        if (iteration == MOST_ITERATIONS || !(size < previous)) {
            forward->jacobian_age = NO_JACOBIAN;
            return false;
        }
        previous = size;
        implicit_rewind(step, system_length(system));
    }
    if (has_pairs(forward)) {
        add_second_order_forcing(forward, step->gamma, block, block);
        lu_solve(tables, forward->lu, block + forward->first_width, system->width,
                 system->width - forward->first_width);
    }
    return store_states(forward, step);
}
