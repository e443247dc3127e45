#include "likelihood.h"

#include <string.h>

#include "kernel.h"

enum { TRANSFORMED, NOISE, PLAIN };

/* The C of the residual sqrt(2 log sigma + C) (Froehlich and Sorger 2022). */
static const double SIGMA_RESIDUAL_OFFSET = 50;

/* A symmetric matrix in y and sigma. */
typedef struct {
    double yy, ys, ss;
} Form;

typedef struct {
    double value, by_y, by_sigma;
    double r, precision, log_sigma; /* precision = 1 / sigma */
    bool is_laplace;
} Misfit;

/* Neighbours often share their sigma, whose logarithm is the dearest part of a term. */
static void update_misfit(Misfit *misfit, double y, double sigma, double datum, bool is_laplace) {
    if (1 / sigma != misfit->precision) {
        misfit->precision = 1 / sigma;
        misfit->log_sigma = log(sigma);
    }
    const double r = misfit->r = (y - datum) * misfit->precision;
    const double pull = is_laplace ? (r > 0) - (r < 0) : r;
    misfit->is_laplace = is_laplace;
    misfit->value = (is_laplace ? fabs(r) : 0.5 * r * r) + misfit->log_sigma;
    misfit->by_y = pull * misfit->precision;
    misfit->by_sigma = (1 - pull * r) * misfit->precision;
}

static Form scaled_form(const Misfit *misfit, double yy, double ys, double ss) {
    const double scale = misfit->precision * misfit->precision;
    return (Form){scale * yy, scale * ys, scale * ss};
}

static Form exact_form(const Misfit *misfit) {
    const double r = misfit->r;
    return misfit->is_laplace ? scaled_form(misfit, 0, (r < 0) - (r > 0), 2 * fabs(r) - 1)
                              : scaled_form(misfit, 1, -2 * r, 3 * r * r - 1);
}

static Form approximate_form(const Misfit *misfit, Approximation approximation) {
    const double r = misfit->r;
    /* Laplace noise has no residuals to square, so its expected information stands in. */
    if (misfit->is_laplace) return scaled_form(misfit, 1, 0, 1);
    if (approximation == APPROXIMATION_FISHER) return scaled_form(misfit, 1, 0, 2);
    const double extra = approximation == APPROXIMATION_GAUSS_NEWTON_SIGMA
                             ? 1 / fmax(2 * misfit->log_sigma + SIGMA_RESIDUAL_OFFSET, 1)
                             : 0;
    return scaled_form(misfit, 1, -r, r * r + extra);
}

static void add_value(Run *run, const Measurement *measurement, const double *outputs,
                      Misfit *misfit) {
    const Request *request = run->evaluation->request;
    const Datum datum = run->tables->data[run->next_measurement];
    update_misfit(misfit, outputs[TRANSFORMED], outputs[NOISE], datum.value,
                  measurement->is_laplace);
    run->objective->value += misfit->value;
    if (request->predictions) {
        request->predictions[measurement->row] = outputs[PLAIN];
        request->predictions[request->n_measurements + (size_t)measurement->row] = outputs[NOISE];
    } else if (!isfinite(misfit->value)) {
        run_fail(run, FAILED_LIKELIHOOD, datum.time, measurement->row);
    }
}

static void store_slopes(const Run *run, size_t row, const double *lanes) {
    const Request *request = run->evaluation->request;
    double *slopes = request->prediction_slopes + row * request->n_columns;
    EACH(i, run->period->parameters) slopes[request->column_of[run->tables->indices[i]]] = *++lanes;
}

/* The fast path of a fit: the gradient and an approximate Hessian, without making jets. */
static void add_first_order(Run *run, const Measurement *measurement, int kernel, double *dy,
                            Misfit *misfit) {
    const Evaluation *e = run->evaluation;
    const size_t width = run->tape.width;
    double *dsigma = dy + width;
    kernel_load(run, kernel, run->frame);
    run->tables->code->kernels[kernel].slopes(e->v, e->outputs, e->slopes, e->work);
    add_value(run, measurement, e->outputs, misfit);

    for (size_t k = 0; k < 2 * width; k += LANE_GROUP) VEC(dy + k) = (Vec){0};
    const Range slopes = run->tables->kernels[kernel].slopes;
    EACH(i, slopes) {
        const Slope slope = run->tables->slopes[i];
        const double *lanes = run->frame[slope.slot]->lanes;
        if (lanes)
            add_scaled(dy + (size_t)slope.output * width, e->slopes[i - slopes.begin], lanes,
                       width);
    }
    add_scaled(run->objective->lanes, misfit->by_y, dy, width);
    add_scaled(run->objective->lanes, misfit->by_sigma, dsigma, width);
    if (e->request->prediction_slopes) {
        store_slopes(run, (size_t)measurement->row, dy);
        store_slopes(run, e->request->n_measurements + (size_t)measurement->row, dsigma);
    }
    if (!run->hessian) return;

    const Form form = approximate_form(misfit, e->request->approximation);
    for (size_t k = 1; k <= run->tape.n_lanes; k++) {
        if (dy[k] == 0 && dsigma[k] == 0) continue;
        const double a = form.yy * dy[k] + form.ys * dsigma[k];
        const double b = form.ys * dy[k] + form.ss * dsigma[k];
        double *row = run->hessian + k * width;
        for (size_t l = 0; l < width; l += LANE_GROUP)
            VEC(row + l) += a * CONST_VEC(dy + l) + b * CONST_VEC(dsigma + l);
    }
}

static void add_as_jets(Run *run, const Measurement *measurement, int kernel, Misfit *misfit) {
    Tape *tape = &run->tape;
    const ArenaMark mark = arena_mark(tape->arena);
    Jet *outputs[PLAIN];
    kernel_apply_some(run, kernel, run->frame, (Range){0, PLAIN}, outputs);
    add_value(run, measurement, run->evaluation->outputs, misfit);
    Jet *y = outputs[TRANSFORMED], *sigma = outputs[NOISE];
    const Form form = exact_form(misfit);
    jet_add_slope(tape, run->objective, misfit->by_y, y);
    jet_add_slope(tape, run->objective, misfit->by_sigma, sigma);
    jet_add_product(tape, run->objective, form.yy / 2, y, y);
    jet_add_product(tape, run->objective, form.ys, y, sigma);
    jet_add_product(tape, run->objective, form.ss / 2, sigma, sigma);
    if (!tape->records) arena_release(tape->arena, mark);
}

void measure(Run *run) {
    const Method method = run->evaluation->request->method;
    const ArenaMark mark = arena_mark(run->scratch);
    Jet *numbers = TAKE(run->scratch, Jet, run->sizes->first_switch - run->sizes->first_argument);
    double *rows = TAKE(run->scratch, double, 2 * run->tape.width);
    Misfit misfit = {.precision = NAN};
    for (const double time = next_measurement_time(run); next_measurement_time(run) == time;
         run->next_measurement++) {
        const Measurement *measurement = &run->tables->measurements[run->next_measurement];
        const Call *call = &run->tables->calls[measurement->call];
        call_bind(run, call, numbers);
        if (method == METHOD_VALUE)
            add_value(run, measurement, kernel_values(run, call->kernel), &misfit);
        else if (method == METHOD_FORWARD)
            add_first_order(run, measurement, call->kernel, rows, &misfit);
        else
            add_as_jets(run, measurement, call->kernel, &misfit);
    }
    run->n_steps = 0;
    arena_release(run->scratch, mark);
}
