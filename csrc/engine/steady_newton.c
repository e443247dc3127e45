#include "steady_newton.h"

#include <string.h>

#include "dense_inverse.h"
#include "kernel.h"
#include "rhs.h"

/* Enough to reach rounding from the integration's accuracy. On a continuum of roots they also
 * bring the matrix close enough to singular to be recognised. */
enum { N_ITERATIONS = 3 };
/* How far Newton's method may move a state, relative to it, and in absolute tolerances. */
static const double NEAR_RELATIVE = 1e-4, NEAR_ABSOLUTE = 1e3;

/* Fills the equations' matrix, and their residual into rates->values. */
static bool linearise(const Run *run, Rhs *rhs, const double *x, Jet *const *start,
                      double *matrix) {
    const Tables *tables = run->tables;
    const size_t n = (size_t)run->sizes->n_states, stride = padded(n);
    rhs_load(rhs, x, 1);
    if (!rhs_evaluate(rhs, run->time, WITH_JACOBIAN)) return false;
    memset(matrix, 0, n * stride * sizeof(double));
    for (int e = 0; e < run->sizes->n_state_entries; e++) {
        const JacobianEntry entry = rhs->jacobian_pattern[e];
        matrix[(size_t)entry.output * stride + (size_t)(entry.slot - FIRST_STATE)] =
            rhs->jacobian[e];
    }
    EACH(l, run->period->laws) {
        const Law law = tables->laws[l];
        double *row = memset(matrix + (size_t)law.state * stride, 0, n * sizeof(double));
        rhs->values[law.state] = 0;
        EACH(t, law.terms) {
            const int state = tables->law_states[t];
            row[state] = tables->law_weights[t];
            rhs->values[law.state] += row[state] * (x[state] - start[state]->value);
        }
    }
    return true;
}

static bool find_root(const Run *run, Jet *const *start, double *x, double *inverse) {
    const Request *request = run->evaluation->request;
    const size_t n = (size_t)run->sizes->n_states, stride = padded(n);
    Rhs rhs = rhs_new(run);
    double *matrix = TAKE(run->scratch, double, n *stride);
    for (size_t i = 0; i < n; i++) x[i] = run->frame[FIRST_STATE + i]->value;
    for (int iteration = 0; iteration < N_ITERATIONS; iteration++) {
        if (!linearise(run, &rhs, x, start, matrix) || !dense_invert(matrix, inverse, n))
            return false;
        for (size_t i = 0; i < n; i++) {
            for (size_t j = 0; j < n; j++) x[i] -= inverse[i * stride + j] * rhs.values[j];
            const double reached = run->frame[FIRST_STATE + i]->value;
            const double near = fmax(NEAR_RELATIVE, 100 * request->rtol) * fabs(reached) +
                                NEAR_ABSOLUTE * request->atol;
            if (!(fabs(x[i] - reached) <= near)) return false;
        }
    }
    return true;
}

/* A Newton step on the jets with the matrix held fixed makes one more order of derivatives exact.
 */
static void improve_derivatives(Run *run, Jet *const *start, const double *inverse) {
    const Tables *tables = run->tables;
    const size_t n = (size_t)run->sizes->n_states;
    Tape *tape = &run->tape;
    Jet **states = run->frame + FIRST_STATE;
    Jet **residuals = kernel_apply(run, RHS_KERNEL, run->frame);
    EACH(l, run->period->laws) {
        Jet *residual = residuals[tables->laws[l].state] = jet_new(tape, 0);
        EACH(t, tables->laws[l].terms) {
            jet_add_linear(tape, residual, tables->law_weights[t], states[tables->law_states[t]]);
            jet_add_linear(tape, residual, -tables->law_weights[t], start[tables->law_states[t]]);
        }
    }
    for (size_t i = 0; i < n; i++) {
        Jet *improved = jet_new(tape, states[i]->value);
        jet_add_linear(tape, improved, 1, states[i]);
        for (size_t j = 0; j < n; j++)
            jet_add_linear(tape, improved, -inverse[i * padded(n) + j], residuals[j]);
        states[i] = improved;
    }
}

bool refine_steady_state(Run *run, Jet *const *start) {
    const size_t n = (size_t)run->sizes->n_states;
    const ArenaMark mark = arena_mark(run->scratch);
    double *x = TAKE(run->scratch, double, n), *inverse = TAKE(run->scratch, double, n *padded(n));
    const bool found = find_root(run, start, x, inverse);
    if (found) {
        for (size_t i = 0; i < n; i++) run->frame[FIRST_STATE + i] = jet_new(&run->tape, x[i]);
        if (run->evaluation->request->method != METHOD_VALUE)
            improve_derivatives(run, start, inverse);
        if (run->tape.second_order) improve_derivatives(run, start, inverse);
    }
    arena_release(run->scratch, mark);
    return found;
}
