#include "steady_newton.h"

#include <string.h>

#include "dense_inverse.h"
#include "kernel.h"
#include "tolerances.h"

/* The first is enough to reach rounding from the integration's accuracy. On a continuum of roots
 * they also bring the matrix close enough to singular to be recognised. At a multiple root, an
 * iteration only halves the distance. */
enum { N_REFINING_ITERATIONS = 3, MOST_ITERATIONS = 60 };
/* How far refining may move a state, relative to it, and in absolute tolerances. */
static const double NEAR_RELATIVE = 1e-4, NEAR_ABSOLUTE = 1e4;
/* Stability is judged over 2^this steps. Over more, rounding could pass for damping. */
enum { N_SQUARINGS = 34 };

/* The equations, in states that are divided by their sizes, so that units do not matter. */
typedef struct {
    const Run *run;
    size_t n, stride;
    /* Its values become the equations' residual. */
    Rhs rhs;
    double *sizes, *matrix, *inverse;
} Equations;

static Equations equations_new(const Run *run, const double *x) {
    const size_t n = (size_t)run->sizes->n_states, stride = padded(n);
    double *sizes = TAKE(run->scratch, double, n);
    for (size_t i = 0; i < n; i++) sizes[i] = fabs(x[i]) + absolute_size(run, i);
    return (Equations){run,
                       n,
                       stride,
                       rhs_new(run),
                       sizes,
                       TAKE(run->scratch, double, (n * stride)),
                       TAKE(run->scratch, double, (n * stride))};
}

static bool linearise(Equations *equations, const double *x, const double *start) {
    const Run *run = equations->run;
    const Tables *tables = run->tables;
    const size_t n = equations->n, stride = equations->stride;
    Rhs *rhs = &equations->rhs;
    rhs_load(rhs, x, 1);
    if (!rhs_evaluate(rhs, run->time, WITH_JACOBIAN)) return false;
    memset(equations->matrix, 0, n * stride * sizeof(double));
    for (int e = 0; e < run->sizes->n_state_entries; e++) {
        const size_t row = (size_t)rhs->jacobian_pattern[e].output;
        const size_t column = (size_t)(rhs->jacobian_pattern[e].slot - FIRST_STATE);
        equations->matrix[row * stride + column] = rhs->jacobian[e] * equations->sizes[column];
    }
    EACH(l, run->period->laws) {
        const Law law = tables->laws[l];
        double *row = memset(equations->matrix + (size_t)law.state * stride, 0, n * sizeof(double));
        rhs->values[law.state] = 0;
        EACH(t, law.terms) {
            const int state = tables->law_states[t];
            row[state] = tables->law_weights[t] * equations->sizes[state];
            rhs->values[law.state] += tables->law_weights[t] * (x[state] - start[state]);
        }
    }
    return true;
}

/* Gives the largest change as a share of its state's size, or NaN. Leaves the inverse for the
 * states as they are. */
static double iterate(Equations *equations, double *x, const double *start) {
    const size_t n = equations->n;
    if (!linearise(equations, x, start) || !dense_invert(equations->matrix, equations->inverse, n))
        return NAN;
    double largest = 0;
    for (size_t i = 0; i < n; i++) {
        double *row = equations->inverse + i * equations->stride, change = 0;
        for (size_t j = 0; j < n; j++) {
            row[j] *= equations->sizes[i];
            change -= row[j] * equations->rhs.values[j];
        }
        x[i] += change;
        if (isnan(change)) return NAN;
        largest = fmax(largest, fabs(change) / equations->sizes[i]);
    }
    return largest;
}

bool find_steady_state(const Run *run, const double *start, double *root) {
    Equations equations = equations_new(run, root);
    double previous = INFINITY;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        const double change = iterate(&equations, root, start);
        if (change < run->evaluation->request->rtol) return true;
        /* Where rounding ends the convergence, the root is as good as it gets. */
        if (!(change < (iteration < N_REFINING_ITERATIONS ? INFINITY : previous)))
            return change < NEAR_RELATIVE;
        previous = change;
    }
    return false;
}

bool is_linear_about(const Run *run, const double *root, const double *x) {
    Equations equations = equations_new(run, root);
    Rhs at_x = rhs_new(run);
    rhs_load(&at_x, x, 1);
    if (!rhs_evaluate(&at_x, run->time, WITH_JACOBIAN) || !linearise(&equations, root, root))
        return false;
    for (int e = 0; e < run->sizes->n_state_entries; e++)
        if (at_x.jacobian[e] != equations.rhs.jacobian[e]) return false;
    return true;
}

/* product = a b. Gives its largest entry. */
static double multiply(double *product, const double *a, const double *b, size_t n) {
    const size_t stride = padded(n);
    double largest = 0;
    memset(product, 0, n * stride * sizeof(double));
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < n; k++)
            add_scaled(product + i * stride, a[i * stride + k], b + k * stride, stride);
        for (size_t k = 0; k < n; k++)
            if (!(fabs(product[i * stride + k]) <= largest))
                largest = fabs(product[i * stride + k]);
    }
    return largest;
}

/* The trapezoidal rule's step (I - h J)^-1 (I + h J) damps exactly the modes that the model damps,
 * so its powers tend to zero if and only if the root is stable. Here the conserved sums stay 0. */
bool is_stable(const Run *run, const double *root, double h) {
    Equations equations = equations_new(run, root);
    const size_t n = equations.n, stride = equations.stride;
    double *implicit = equations.matrix, *explicit = TAKE(run->scratch, double, (n * stride));
    bool *is_law = TAKE(run->scratch, bool, n);
    EACH(l, run->period->laws) is_law[run->tables->laws[l].state] = true;
    if (!linearise(&equations, root, root)) return false;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n && !is_law[i]; j++) {
            const double entry = h * implicit[i * stride + j] / equations.sizes[i];
            explicit[i * stride + j] = (i == j) + entry;
            implicit[i * stride + j] = (i == j) - entry;
        }
    }
    if (!dense_invert(implicit, equations.inverse, n)) return false;
    double *power = implicit, *square = equations.inverse;
    multiply(power, equations.inverse, explicit, n);
    for (int k = 0; k < N_SQUARINGS; k++) {
        const double largest = multiply(square, power, power, n);
        if (!(largest < 1e100)) return false;
        if (largest * (double)n < 0.5) return true;
        double *kept = power;
        power = square;
        square = kept;
    }
    return false;
}

static bool refine(Equations *equations, double *x, const double *start) {
    const Run *run = equations->run;
    const double share = fmax(NEAR_RELATIVE, 100 * run->evaluation->request->rtol);
    for (int iteration = 0; iteration < N_REFINING_ITERATIONS; iteration++) {
        if (isnan(iterate(equations, x, start))) return false;
        for (size_t i = 0; i < equations->n; i++) {
            const double reached = run->frame[FIRST_STATE + i]->value;
            const double near = share * fabs(reached) + NEAR_ABSOLUTE * run->tolerances->atol[i];
            if (!(fabs(x[i] - reached) <= near)) return false;
        }
    }
    /* A root at zero must not be missed to the side on which it has no logarithm or root. */
    for (size_t i = 0; i < equations->n; i++)
        if (x[i] < 0 && run->frame[FIRST_STATE + i]->value >= 0) x[i] = 0;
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
    double *x = TAKE(run->scratch, double, n), *start_values = TAKE(run->scratch, double, n);
    for (size_t i = 0; i < n; i++) {
        x[i] = run->frame[FIRST_STATE + i]->value;
        start_values[i] = start[i]->value;
    }
    Equations equations = equations_new(run, x);
    const bool found = refine(&equations, x, start_values);
    if (found) {
        for (size_t i = 0; i < n; i++) run->frame[FIRST_STATE + i] = jet_new(&run->tape, x[i]);
        if (run->evaluation->request->method != METHOD_VALUE)
            improve_derivatives(run, start, equations.inverse);
        if (run->tape.second_order) improve_derivatives(run, start, equations.inverse);
        run->tolerances->ends_at_root = true;
    }
    arena_release(run->scratch, mark);
    return found;
}
