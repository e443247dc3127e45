#include "sparse_steady.h"

#include "kernel.h"
#include "sparse_lu.h"
#include "tolerances.h"

/* In the fastest time scale. The factors' rounding is this many times that of a number. */
static const double GAMMA = 1e11;
/* The most of an error that an iteration may leave, and that all of them leave. */
static const double SLOWEST_CONTRACTION = 1e-2, NEGLIGIBLE = 1e-10;
enum { N_NEWTON_ITERATIONS = 2 };

static size_t n_states_of(const SparseSteady *steady) {
    return (size_t)steady->run->sizes->n_states;
}

/* One iteration on `x`, where `change` comes in as f. A law's own state is in no other law. */
static void iterate(const SparseSteady *steady, double *x, const double *start, double *change) {
    const Tables *tables = steady->run->tables;
    for (size_t i = 0; i < n_states_of(steady); i++) change[i] *= steady->gamma;
    EACH(l, steady->run->period->laws) {
        const Law law = tables->laws[l];
        double missing = 0;
        change[law.state] = 0;
        EACH(t, law.terms) {
            const int i = tables->term_indices[t];
            missing += tables->term_weights[t] * ((start ? start[i] : 0) - x[i] - change[i]);
        }
        change[law.state] = missing;
    }
    lu_solve(tables, steady->lu, change, 1, 1);
    for (size_t i = 0; i < n_states_of(steady); i++) x[i] += change[i];
}

/* By state: it is a conserved sum by itself. So is one that stays at zero, though its row of the
 * Jacobian need not vanish. */
static const bool *still_states(const Run *run) {
    bool *is_still = TAKE(run->scratch, bool, run->sizes->n_states);
    EACH(l, run->period->laws)
        is_still[run->tables->laws[l].state] = range_length(run->tables->laws[l].terms) == 1;
    return is_still;
}

/* Follows an error that is orthogonal to nothing. Gives 0 if it shrinks too slowly. */
static int count_iterations(const SparseSteady *steady, const double *x) {
    const Run *run = steady->run;
    const size_t n = n_states_of(steady);
    double *error = TAKE(run->scratch, double, n), *sizes = TAKE(run->scratch, double, n);
    for (size_t i = 0; i < n; i++) {
        sizes[i] = fabs(x[i]) + absolute_size(run, i);
        if (!steady->is_still[i]) error[i] = sin((double)(i + 1) * (double)(i + 1)) * sizes[i];
    }
    double allowed = 1;
    for (int count = 1;; count++) {
        double *change = TAKE(run->scratch, double, n), largest = 0;
        for (int e = 0; e < run->sizes->n_state_entries; e++) {
            const JacobianEntry entry = steady->rhs.jacobian_pattern[e];
            change[entry.output] += steady->rhs.jacobian[e] * error[entry.slot - FIRST_STATE];
        }
        iterate(steady, error, NULL, change);
        if (!is_finite_block(error, n)) return 0;
        for (size_t i = 0; i < n; i++) largest = larger(fabs(error[i]) / sizes[i], largest);
        if (largest < NEGLIGIBLE) return count;
        if (count > 1 && largest > allowed) return 0;
        allowed = SLOWEST_CONTRACTION * smaller(largest, 1);
    }
}

static bool linearise(SparseSteady *steady, const double *x) {
    rhs_load(&steady->rhs, x, 1);
    if (!rhs_evaluate(&steady->rhs, steady->run->time, WITH_JACOBIAN)) return false;
    for (int e = 0; e < steady->run->sizes->n_state_entries; e++)
        if (steady->is_still[steady->rhs.jacobian_pattern[e].output]) steady->rhs.jacobian[e] = 0;
    steady->gamma = GAMMA / rhs_fastest_rate(&steady->rhs);
    return lu_factor(steady->run->tables, steady->rhs.jacobian, steady->gamma, steady->lu);
}

bool sparse_steady_refine(SparseSteady *steady, Run *run, double *x, const double *start) {
    *steady = (SparseSteady){.run = run,
                             .rhs = rhs_new(run),
                             .is_still = still_states(run),
                             .lu = TAKE(run->scratch, double, lu_length(run->sizes))};
    for (int iteration = 0; iteration < N_NEWTON_ITERATIONS; iteration++) {
        if (!linearise(steady, x)) return false;
        iterate(steady, x, start, steady->rhs.values);
        /* A root at zero must not be missed to the side on which it has no logarithm or root. */
        for (size_t i = 0; i < n_states_of(steady); i++)
            if (x[i] < 0 && x[i] > -run->tolerances->atol[i] && steady->rhs.states[i] >= 0)
                x[i] = 0;
    }
    return linearise(steady, x) && !steady->rhs.outside_domain &&
           (steady->n_iterations = count_iterations(steady, x));
}

static Jet *scaled(Tape *tape, double factor, Jet *jet) {
    Jet *product = jet_new(tape, 0);
    jet_add_linear(tape, product, factor, jet);
    return product;
}

/* `iterate`, on the derivatives of the frame's states. Each jet is complete before it is read. */
static void iterate_on_jets(const SparseSteady *steady, Jet *const *start) {
    Run *run = steady->run;
    const Tables *tables = run->tables;
    const size_t n = n_states_of(steady);
    Tape *tape = &run->tape;
    Jet **x = run->frame + FIRST_STATE, **change = kernel_apply(run, RHS_KERNEL, run->frame);
    for (size_t i = 0; i < n; i++) change[i] = scaled(tape, steady->gamma, change[i]);
    EACH(l, run->period->laws) {
        const Law law = tables->laws[l];
        Jet *missing = change[law.state] = jet_new(tape, 0);
        EACH(t, law.terms) {
            const int i = tables->term_indices[t];
            jet_add_linear(tape, missing, tables->term_weights[t], start[i]);
            jet_add_linear(tape, missing, -tables->term_weights[t], x[i]);
            if (i != law.state) jet_add_linear(tape, missing, -tables->term_weights[t], change[i]);
        }
    }
    for (size_t k = 0; k < n; k++) {
        const LuPivot row = tables->lu_pivots[k];
        change[row.state] = scaled(tape, 1, change[row.state]);
        EACH(e, row.lower)
            jet_add_linear(tape, change[row.state], -steady->lu[e], change[tables->lu_columns[e]]);
    }
    for (size_t k = n; k-- > 0;) {
        const LuPivot row = tables->lu_pivots[k];
        const double reciprocal = steady->lu[row.state];
        Jet *solved = change[row.state] = scaled(tape, reciprocal, change[row.state]);
        EACH(e, row.upper)
            jet_add_linear(tape, solved, -reciprocal * steady->lu[e],
                           change[tables->lu_columns[e]]);
        Jet *moved = jet_new(tape, x[row.state]->value);
        jet_add_linear(tape, moved, 1, x[row.state]);
        jet_add_linear(tape, moved, 1, solved);
        x[row.state] = moved;
    }
}

void sparse_steady_differentiate(const SparseSteady *steady, Jet *const *start) {
    const Run *run = steady->run;
    for (int k = 0; k < steady->n_iterations * (run->tape.second_order ? 2 : 1); k++) {
        run_poll(run, run->time, (size_t)run->sizes->n_lu * run->tape.width);
        iterate_on_jets(steady, start);
    }
}
