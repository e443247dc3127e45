#include "likelihood.h"

#include <string.h>

#include "kernel.h"
#include "noise.h"

/* The C of the residual sqrt(2 log sigma + C) (Froehlich and Sorger 2022). */
static const double SIGMA_RESIDUAL_OFFSET = 50;

static bool is_censored(const Misfit *misfit) { return !isnan(misfit->lower); }

/* A model that gives 0, as before a dose, has no logarithm, but lies below any limit. */
static bool is_zero_below(const Datum *datum, const double *outputs) {
    return datum->lower == -INFINITY && !isfinite(outputs[OUTPUT_TRANSFORMED]) &&
           outputs[OUTPUT_PLAIN] <= 0 && outputs[OUTPUT_NOISE] > 0;
}

/* Whether a measurement below a limit adds nothing. The derivatives of a logarithm of almost 0 may
 * overflow, so they must not be multiplied by that nothing. */
static bool is_certain(const Run *run, int kernel) {
    static const double LEAST_VALUE = 1e-100;
    const Datum *datum = &run->tables->data[run->next_measurement];
    if (datum->lower != -INFINITY) return false;
    const double *outputs = kernel_values(run, kernel);
    const double y = outputs[OUTPUT_TRANSFORMED], plain = outputs[OUTPUT_PLAIN];
    return is_zero_below(datum, outputs) ||
           (y != plain && plain < LEAST_VALUE && y < datum->upper - 40 * outputs[OUTPUT_NOISE]);
}

static NoiseMatrix approximate_matrix(const Distribution *noise, const Misfit *misfit,
                                      Approximation approximation) {
    if (is_censored(misfit)) return censored_information(misfit, noise->is_least_squares);
    if (approximation == APPROXIMATION_FISHER || !noise->is_least_squares)
        return noise->fisher(misfit);
    const double extra = approximation == APPROXIMATION_GAUSS_NEWTON_SIGMA
                             ? 1 / fmax(2 * misfit->log_sigma + SIGMA_RESIDUAL_OFFSET, 1)
                             : 0;
    return over_sigma_squared(misfit, 1, -misfit->r, misfit->r * misfit->r + extra);
}

/* Moves `misfit` on to this measurement, and adds its term to the objective's value. */
static NoiseTerm add_value(Run *run, const Measurement *measurement, const Distribution *noise,
                           const double *outputs, Misfit *misfit) {
    const Request *request = run->evaluation->request;
    const Datum datum = run->tables->data[run->next_measurement];
    /* Neighbours often share their sigma, whose logarithm is the dearest part of a term. */
    if (1 / outputs[OUTPUT_NOISE] != misfit->precision) {
        misfit->precision = 1 / outputs[OUTPUT_NOISE];
        misfit->log_sigma = log(outputs[OUTPUT_NOISE]);
    }
    misfit->y = outputs[OUTPUT_TRANSFORMED];
    misfit->datum = datum.value;
    misfit->r = (misfit->y - datum.value) * misfit->precision;
    misfit->lower = datum.lower;
    misfit->upper = datum.upper;
    if (is_censored(misfit))
        misfit->range = is_zero_below(&datum, outputs) ? (Expansion){0} : noise->range(misfit);
    const NoiseTerm term = is_censored(misfit) ? misfit->range.term : noise->term(misfit);
    run->objective->value += term.value;
    if (request->predictions) {
        request->predictions[measurement->row] = outputs[OUTPUT_PLAIN];
        request->predictions[request->n_measurements + (size_t)measurement->row] =
            outputs[OUTPUT_NOISE];
    } else if (!isfinite(term.value)) {
        run_fail(run, FAILED_LIKELIHOOD, datum.time, measurement->row);
    }
    return term;
}

static void store_sensitivities(const Run *run, size_t row, const double *lanes) {
    const Request *request = run->evaluation->request;
    double *jacobian = request->sensitivities + row * request->n_columns;
    for (size_t k = 0; k < run->n_free; k++)
        jacobian[request->column_of[run->free_parameters[k]]] = lanes[1 + k];
}

/* The fast path of a fit: the gradient and an approximate Hessian, without making jets. */
static void add_first_order(Run *run, const Measurement *measurement, const Distribution *noise,
                            int kernel, double *dy, Misfit *misfit) {
    const Evaluation *e = run->evaluation;
    const size_t width = run->tape.width;
    double *dsigma = dy + width;
    kernel_load(run, kernel, run->frame);
    run->tables->code->kernels[kernel].jacobian(e->v, e->outputs, e->jacobian, e->work);
    const NoiseTerm term = add_value(run, measurement, noise, e->outputs, misfit);

    for (size_t k = 0; k < 2 * width; k += LANE_GROUP) VEC(dy + k) = (Vec){0};
    const Range jacobian = run->tables->kernels[kernel].jacobian;
    EACH(i, jacobian) {
        const JacobianEntry entry = run->tables->jacobian[i];
        const double *lanes = run->frame[entry.slot]->lanes;
        if (lanes)
            add_scaled(dy + (size_t)entry.output * width, e->jacobian[i - jacobian.begin], lanes,
                       width);
    }
    add_scaled(run->objective->lanes, term.by_y, dy, width);
    add_scaled(run->objective->lanes, term.by_sigma, dsigma, width);
    if (e->request->sensitivities) {
        store_sensitivities(run, (size_t)measurement->row, dy);
        store_sensitivities(run, e->request->n_measurements + (size_t)measurement->row, dsigma);
    }
    if (!run->hessian) return;

    const NoiseMatrix matrix = approximate_matrix(noise, misfit, e->request->approximation);
    for (size_t k = 1; k <= run->tape.n_lanes; k++) {
        if (dy[k] == 0 && dsigma[k] == 0) continue;
        const double a = matrix.yy * dy[k] + matrix.ys * dsigma[k];
        const double b = matrix.ys * dy[k] + matrix.ss * dsigma[k];
        double *row = run->hessian + k * width;
        for (size_t l = 0; l < width; l += LANE_GROUP)
            VEC(row + l) += a * CONST_VEC(dy + l) + b * CONST_VEC(dsigma + l);
    }
}

static void add_as_jets(Run *run, const Measurement *measurement, const Distribution *noise,
                        int kernel, Misfit *misfit) {
    Tape *tape = &run->tape;
    const ArenaMark mark = arena_mark(tape->arena);
    Jet *outputs[OUTPUT_PLAIN];
    kernel_apply_some(run, kernel, run->frame, (Range){0, OUTPUT_PLAIN}, outputs);
    const NoiseTerm term = add_value(run, measurement, noise, run->evaluation->outputs, misfit);
    Jet *y = outputs[OUTPUT_TRANSFORMED], *sigma = outputs[OUTPUT_NOISE];
    const NoiseMatrix matrix = is_censored(misfit) ? misfit->range.hessian : noise->hessian(misfit);
    jet_add_linear(tape, run->objective, term.by_y, y);
    jet_add_linear(tape, run->objective, term.by_sigma, sigma);
    jet_add_product(tape, run->objective, matrix.yy / 2, y, y);
    jet_add_product(tape, run->objective, matrix.ys, y, sigma);
    jet_add_product(tape, run->objective, matrix.ss / 2, sigma, sigma);
    if (!tape->records) arena_release(tape->arena, mark);
}

void measure(Run *run) {
    const SensitivityMethod method = run->evaluation->request->method;
    const ArenaMark mark = arena_mark(run->scratch);
    Jet *numbers = TAKE(run->scratch, Jet, run->sizes->first_switch - run->sizes->first_argument);
    double *rows = TAKE(run->scratch, double, 2 * run->tape.width);
    Misfit misfit = {.precision = NAN};
    for (const double time = next_measurement_time(run); next_measurement_time(run) == time;
         run->next_measurement++) {
        const Measurement *measurement = &run->tables->measurements[run->next_measurement];
        const Call *call = &run->tables->calls[measurement->call];
        const Distribution *noise = distribution_of(measurement->distribution);
        if (!noise) run_fail(run, FAILED_LIKELIHOOD, time, measurement->row);
        call_bind(run, call, numbers);
        if (method == METHOD_VALUE || is_certain(run, call->kernel))
            add_value(run, measurement, noise, kernel_values(run, call->kernel), &misfit);
        else if (method == METHOD_FORWARD)
            add_first_order(run, measurement, noise, call->kernel, rows, &misfit);
        else
            add_as_jets(run, measurement, noise, call->kernel, &misfit);
    }
    run->n_steps = 0;
    arena_release(run->scratch, mark);
}
