#include "rates.h"

#include <string.h>

#include "regions.h"

/* A state no more than this many absolute tolerances below zero may be an integration error. */
static const double NEGATIVE_SLACK = 1000;

Rates rates_new(const Run *run) {
    const Tables *tables = run->tables;
    const Range slopes = tables->kernels[RATES_KERNEL].slopes;
    Rates rates = {
        .run = run,
        .states = run->evaluation->v + FIRST_STATE,
        .values = TAKE(run->scratch, double, run->sizes->n_states),
        .slopes = TAKE(run->scratch, double, range_length(slopes)),
        .slope_table = tables->slopes + slopes.begin,
        .n_slopes = range_length(slopes),
        .held_switches = TAKE(run->scratch, double, run->sizes->n_switches),
    };
    if (run->tape.second_order) {
        const Range curvatures = tables->kernel_curvatures[RATES_KERNEL];
        rates.curvatures = TAKE(run->scratch, double, range_length(curvatures));
        rates.curvature_table = tables->curvatures + curvatures.begin;
        rates.n_curvatures = range_length(curvatures);
    }
    return rates;
}

static bool compute(Rates *rates, RatesOrder order) {
    const Evaluation *e = rates->run->evaluation;
    const KernelCode *code = &e->tables->code->kernels[RATES_KERNEL];
    if (order == RATES_ONLY)
        code->values(e->v, rates->values, e->work);
    else
        code->slopes(e->v, rates->values, rates->slopes, e->work);
    if (order == WITH_CURVATURES)
        e->tables->second_code->kernels[RATES_KERNEL].curvatures(e->v, rates->curvatures, e->work);
    return is_finite_block(rates->values, (size_t)rates->run->sizes->n_states);
}

/* A step may end just outside the formulas' domain: beyond the switch that guards a square root,
 * since switches are held during a step, or with a vanishing state rounded below zero. */
static bool compute_within_domain(Rates *rates, RatesOrder order) {
    const Run *run = rates->run;
    const Evaluation *e = run->evaluation;
    double *switches = switch_values(run);
    const size_t bytes = (size_t)run->sizes->n_switches * sizeof(double);
    memcpy(rates->held_switches, switches, bytes);
    EACH(i, run->period->switches) {
        const int k = run->tables->indices[i];
        if (run->tables->switches[k].timed) continue;
        run->tables->code->kernels[ROOTS_KERNEL].values(e->v, e->outputs, e->work);
        switches[k] = region_of(run->tables->switches[k], e->outputs[k]);
    }
    for (int i = 0; i < run->sizes->n_states; i++)
        if (rates->states[i] < 0 && rates->states[i] > -NEGATIVE_SLACK * e->request->atol)
            rates->states[i] = 0;
    const bool finite = compute(rates, order);
    memcpy(switches, rates->held_switches, bytes);
    return finite;
}

bool rates_evaluate(Rates *rates, double time, RatesOrder order) {
    rates->run->evaluation->v[TIME_SLOT] = time;
    return compute(rates, order) || compute_within_domain(rates, order);
}
