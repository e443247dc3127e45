#include "forward.h"

#include <string.h>

#include "sparse_lu.h"
#include "tolerances.h"

enum { MOST_ITERATIONS = 4, MOST_JACOBIAN_AGE = 25, NO_JACOBIAN = -1 };
/* Old factors serve while gamma is this close to theirs. The further they are off, the more of the
 * iteration's tolerance it uses up. The predictor magnifies that error, which would shorten the
 * steps. */
typedef struct {
    double gamma_slack, tolerance_share;
} Reuse;
static const Reuse OF_CHEAP_LU = {0.1, 1}, OF_DEAR_LU = {0.3, 0.15};

/* A state is blowing up if it grows this much faster than the clock, or is this large. */
static const double EXPLOSIVE = 1e6, NEAR_OVERFLOW = 1e150;
static const double LARGE_JUMP = 1e3, MOST_TIGHTENING = 100, TIGHTEST_RTOL = 1e-12;
/* Whoever gives an atol mostly takes both tolerances over from AMICI. Its steps grow less eagerly
 * and its sensitivities have no share of the states, so equal errors take this share of rtol. */
static const double RTOL_SHARE_WITH_ATOL = 0.25;
/* Inputs are looked at this many steps ahead. */
static const double STEPS_AHEAD = 64;

static const Run *run_of(const Forward *forward) { return forward->rhs.run; }

static const Reuse *reuse_of(const Forward *forward) {
    return forward->has_dear_lu ? &OF_DEAR_LU : &OF_CHEAP_LU;
}

/* The derivatives of a slot, laid out as a row of the block; null if it has none. */
static const double *lanes_of(const Forward *forward, const double *block, int slot) {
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

static bool has_pairs(const Forward *forward) {
    return forward->system.width > forward->first_width;
}

static bool derivative(System *system, double s, const double *y, double *dy) {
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

static bool has_factors_for(const Forward *forward, double gamma) {
    return fabs(gamma - forward->lu_gamma) <= reuse_of(forward)->gamma_slack * forward->lu_gamma;
}

static bool factor(Forward *forward, double gamma) {
    if (has_factors_for(forward, gamma)) return true;
    const bool sound =
        lu_factor(run_of(forward)->tables, forward->rhs.jacobian, gamma, forward->lu);
    forward->lu_gamma = sound ? gamma : 0;
    return sound;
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
    double previous = INFINITY;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        const bool renewing = renew && iteration == 0;
        if (!evaluate_residual(forward, step, renewing ? WITH_JACOBIAN : RHS_ONLY)) return false;
        if (renewing) {
            forward->convergence_rate = 1;
            rhs_drop_nonfinite_entries(&forward->rhs);
        }
        if (!factor(forward, step->gamma)) return false;
        lu_solve(run->tables, forward->lu, forward->update, 1, 1);
        /* Factors for another gamma are right for slow modes, and off by the ratio for fast ones.
         */
        const double ratio = step->gamma / forward->lu_gamma;
        const double size = move_states(forward, 2 / (1 + ratio));
        if (iteration > 0)
            forward->convergence_rate = fmax(0.3 * forward->convergence_rate, size / previous);
        const double rate = forward->convergence_rate + fabs(ratio - 1) / (ratio + 1);
        if (size * fmin(1, rate) <= reuse_of(forward)->tolerance_share * step->tolerance)
            return true;
        if (!(size < 2 * previous)) return false;
        previous = size;
    }
    return false;
}

static bool correct_states(System *system, const Implicit *step) {
    Forward *forward = (Forward *)system;
    /* Beside dear factors a Jacobian is cheap, so both are renewed together. */
    const bool usable = forward->jacobian_age != NO_JACOBIAN &&
                        forward->jacobian_age++ < MOST_JACOBIAN_AGE &&
                        (!forward->has_dear_lu || has_factors_for(forward, step->gamma));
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
        !factor(forward, step->gamma))
        return NAN;
    add_forcing(forward, step->gamma, block);
    for (size_t i = 0; i < forward->system.n_rows; i++) block[i * width] = forward->update[i];
    lu_solve(run_of(forward)->tables, forward->lu, block, width, forward->first_width);
    gather_states(forward, block, forward->update);
    return move_states(forward, 1);
}

static bool correct_block(System *system, const Implicit *step) {
    Forward *forward = (Forward *)system;
    const Tables *tables = run_of(forward)->tables;
    double *block = step->solution;

    /* The last step's Jacobian brings the state within the tolerance, as a rule. */
    predict_states(forward, step);
    if (forward->jacobian_age != NO_JACOBIAN && evaluate_residual(forward, step, RHS_ONLY) &&
        factor(forward, step->gamma)) {
        lu_solve(tables, forward->lu, forward->update, 1, 1);
        move_states(forward, 1);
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

/* The states in the slots are those of the latest evaluation, at the end of the last step. */
static double farthest(System *system, double s, double h) {
    Forward *forward = (Forward *)system;
    if (s > 0 && forward->free_until - s > STEPS_AHEAD / 4 * h) return forward->free_until;
    const double longest = s > 0 ? STEPS_AHEAD * h : forward->horizon;
    const double stride = time_inputs_stride(&forward->inputs, forward->start_time + s, longest);
    return forward->free_until = fmax(forward->free_until, s + stride);
}

/* Only BDF's corrector deals with states that pass zero or leave the formulas' domain. */
static bool admits(System *system, const double *y) {
    const Forward *forward = (Forward *)system;
    for (size_t i = 0; i < system->n_rows; i++)
        if (y[i * system->width] < 0 && forward->signs[i] == NEVER_NEGATIVE) return false;
    return !forward->rhs.outside_domain;
}

/* Where a lane of the block stands in a jet, whose first-order part may be wider. */
static size_t jet_lane(const Forward *forward, size_t lane) {
    return lane < forward->first_width ? lane
                                       : lane - forward->first_width + run_of(forward)->tape.width;
}

static bool is_in_use(const Forward *forward, size_t lane) {
    return lane < forward->first_width ? lane <= forward->n_lanes
                                       : lane - forward->first_width < pair_count(forward->n_lanes);
}

/* Lists the nonzero entries of df/dconstants * dconstants/dparameters, or only counts them. */
static size_t list_forcings(const Forward *forward, Forcing *forcings) {
    const Run *run = run_of(forward);
    size_t count = 0;
    for (int e = run->sizes->n_state_entries; e < forward->rhs.n_entries; e++) {
        const JacobianEntry entry = forward->rhs.jacobian_pattern[e];
        const double *lanes = lanes_of(forward, NULL, entry.slot);
        for (size_t lane = 1; lanes && lane < forward->system.width; lane++) {
            if (!is_in_use(forward, lane) || lanes[jet_lane(forward, lane)] == 0) continue;
            if (forcings)
                forcings[count] = (Forcing){(size_t)entry.output * forward->system.width + lane, e,
                                            lanes[jet_lane(forward, lane)]};
            count++;
        }
    }
    return count;
}

static double tightened(double rtol, double share) {
    return larger(share * rtol, smaller(rtol, TIGHTEST_RTOL));
}

void forward_init(Forward *forward, const Run *run, double start_time) {
    const size_t n = (size_t)run->sizes->n_states;
    const Request *request = run->evaluation->request;
    const bool active = run->parameters_move_states && !run->tape.suspended;
    const size_t n_lanes = active ? run->n_dynamic : 0;
    const size_t first_width = n_lanes ? padded(1 + n_lanes) : 1;
    const size_t width = first_width + (run->tape.pair_width ? padded(pair_count(n_lanes)) : 0);
    *forward = (Forward){
        .system = {.n_rows = n,
                   .width = width,
                   .rtol =
                       tightened(request->rtol,
                                 n_lanes && !has_own_tolerances(run) ? RTOL_SHARE_WITH_ATOL : 1),
                   .state_share =
                       has_own_tolerances(run) ? STATE_SHARE_WITH_OWN_TOLERANCES : STATE_SHARE,
                   .atol = run->tolerances->atol,
                   .admits = admits,
                   .derivative = derivative,
                   .correct = n_lanes ? correct_block : correct_states},
        .rhs = rhs_new(run),
        .start_time = start_time,
        .active = active,
        .has_dear_lu = !n_lanes && is_lu_dear(run->sizes),
        .n_lanes = n_lanes,
        .first_width = first_width,
        .lu = TAKE(run->scratch, double, lu_length(run->sizes)),
        .x = TAKE(run->scratch, double, padded(n)),
        .known = TAKE(run->scratch, double, padded(n)),
        .weights = TAKE(run->scratch, double, padded(n)),
        .update = TAKE(run->scratch, double, padded(n)),
        .jacobian_age = NO_JACOBIAN,
        .signs = TAKE(run->scratch, Sign, n),
        .inputs = time_inputs_new(run),
    };
    if (forward->inputs.n_arguments) forward->system.farthest = farthest;
    if (!n_lanes) return;
    forward->forcings = TAKE(run->scratch, Forcing, list_forcings(forward, NULL));
    forward->n_forcings = list_forcings(forward, forward->forcings);
}

/* A sensitivity that has jumped far beyond its state's size falls back in a fast transient. The
 * errors that it makes on the way stay, so they are held to what suits a smaller jump. */
static void tighten_after_jump(Forward *forward, const double *block) {
    const Tolerances *tolerances = run_of(forward)->tolerances;
    System *system = &forward->system;
    double jump = LARGE_JUMP;
    for (size_t i = 0; i < system->n_rows; i++)
        for (size_t lane = 1; lane <= forward->n_lanes; lane++)
            if (tolerances->peak[i] > 0)
                jump = larger(fabs(block[i * system->width + lane]) / tolerances->peak[i], jump);
    system->rtol = tightened(system->rtol, larger(LARGE_JUMP / jump, 1 / MOST_TIGHTENING));
}

/* From the Jacobian at the start. Backward passes need BDF's steps, and so do the watches for thin
 * layers and steady states. The tighter the tolerance, the more time scales BDF spends as many
 * steps on: 300 at an rtol of 1e-8. */
static double first_explicit_step(const Forward *forward, double horizon) {
    const Run *run = run_of(forward);
    if (run->tape.records || run->tape.second_order || run->frozen ||
        forward->system.starts_singular)
        return 0;
    const double fastest = rhs_fastest_rate(&forward->rhs);
    if (!(fastest * horizon * sqrt(sqrt(forward->system.rtol)) < 3)) return 0;
    return fmin(0.05 * horizon, 0.2 / fastest);
}

void forward_start(Forward *forward, const double *block, double horizon) {
    if (run_of(forward)->latest_offset && !run_of(forward)->frozen)
        tighten_after_jump(forward, block);
    forward->horizon = fmin(horizon, 1e30);
    Rhs *rhs = &forward->rhs;
    forward->has_negative =
        signs_follow(forward->signs, block, forward->system.n_rows, forward->system.width);
    rhs_load(rhs, block, forward->system.width);
    rhs_evaluate(rhs, forward->start_time, WITH_JACOBIAN);
    forward->system.starts_singular =
        rhs->outside_domain || !is_finite_block(rhs->jacobian, (size_t)rhs->n_entries);
    forward->system.first_explicit_step = first_explicit_step(forward, horizon);
}

void forward_follow(Forward *forward, const double *block) {
    if (forward->has_negative)
        forward->has_negative =
            signs_follow(forward->signs, block, forward->system.n_rows, forward->system.width);
    tolerances_follow(run_of(forward), block, forward->system.width);
}

Suspect forward_suspect(Forward *forward, const double *block, double s) {
    const Run *run = run_of(forward);
    const size_t width = forward->system.width;
    Rhs *rhs = &forward->rhs;
    rhs_load(rhs, block, width);
    rhs_evaluate(rhs, forward->start_time + s, RHS_ONLY);
    Suspect fastest = {0};
    double highest_rate = 0;
    for (size_t i = 0; i < forward->system.n_rows; i++) {
        const double x = block[i * width],
                     rate = fabs(rhs->values[i]) / (fabs(x) + absolute_size(run, i));
        const bool is_growing = x * rhs->values[i] > 0 && fabs(x) >= run->tolerances->peak[i] &&
                                (rate * s > EXPLOSIVE || fabs(x) > NEAR_OVERFLOW);
        if (is_growing == fastest.is_growing ? !(rate > highest_rate) : !is_growing) continue;
        highest_rate = rate;
        fastest = (Suspect){.state = i, .is_growing = is_growing};
    }
    if (fastest.is_growing || rhs->nonfinite_state == NO_STATE) return fastest;
    return (Suspect){.state = (size_t)rhs->nonfinite_state, .is_nonfinite = true};
}

double *forward_pack(const Forward *forward, Jet *const *states) {
    const System *system = &forward->system;
    double *block = TAKE(run_of(forward)->scratch, double, system_length(system));
    for (size_t i = 0; i < system->n_rows; i++) {
        double *row = block + i * system->width;
        row[0] = states[i]->value;
        for (size_t lane = 1; states[i]->lanes && lane < system->width; lane++)
            if (is_in_use(forward, lane)) row[lane] = states[i]->lanes[jet_lane(forward, lane)];
    }
    return block;
}

void forward_unpack(const Forward *forward, const double *block, size_t state, Jet *jet) {
    const double *row = block + state * forward->system.width;
    jet->value = forward_state(forward, block, state);
    jet->reach = fabs(row[0]);
    if (!forward->n_lanes) return;
    memcpy(jet->lanes + 1, row + 1, forward->n_lanes * sizeof(double));
    if (has_pairs(forward))
        memcpy(jet->lanes + jet_lane(forward, forward->first_width), row + forward->first_width,
               pair_count(forward->n_lanes) * sizeof(double));
}
