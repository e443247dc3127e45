#include "rhs.h"

#include <string.h>

#include "regions.h"

/* A state no more than this many absolute tolerances below zero may be an integration error. */
static const double NEGATIVE_SLACK = 1e4;

Rhs rhs_new(const Run *run) {
    const Tables *tables = run->tables;
    const Range jacobian = tables->kernels[RHS_KERNEL].jacobian;
    Rhs rhs = {
        .run = run,
        .states = run->evaluation->v + FIRST_STATE,
        .values = TAKE(run->scratch, double, padded((size_t)run->sizes->n_states)),
        .jacobian = TAKE(run->scratch, double, range_length(jacobian)),
        .jacobian_pattern = tables->jacobian + jacobian.begin,
        .n_entries = range_length(jacobian),
        .held_switches = TAKE(run->scratch, double, run->sizes->n_switches),
        .nonfinite_state = NO_STATE,
    };
    if (run->tape.second_order) {
        const Range second_order = tables->kernel_terms[RHS_KERNEL];
        rhs.second_order = TAKE(run->scratch, double, range_length(second_order));
        rhs.second_order_pattern = tables->second_order + second_order.begin;
        rhs.n_terms = range_length(second_order);
    }
    return rhs;
}

static void freeze(Rhs *rhs, RhsOrder order) {
    const Run *run = rhs->run;
    EACH(k, run->period->frozen) rhs->values[run->tables->indices[k]] = 0;
    for (int e = 0; order != RHS_ONLY && e < rhs->n_entries; e++)
        if (run->frozen[rhs->jacobian_pattern[e].output]) rhs->jacobian[e] = 0;
    for (int e = 0; order == WITH_SECOND_DERIVATIVES && e < rhs->n_terms; e++)
        if (run->frozen[rhs->second_order_pattern[e].output]) rhs->second_order[e] = 0;
}

static bool compute(Rhs *rhs, RhsOrder order) {
    const Evaluation *e = rhs->run->evaluation;
    const KernelCode *code = &e->tables->code->kernels[RHS_KERNEL];
    if (order == RHS_ONLY)
        code->values(e->v, rhs->values, e->work);
    else
        code->jacobian(e->v, rhs->values, rhs->jacobian, e->work);
    if (order == WITH_SECOND_DERIVATIVES)
        e->tables->second_code->kernels[RHS_KERNEL].second_order(e->v, rhs->second_order, e->work);
    if (rhs->run->frozen && range_length(rhs->run->period->frozen)) freeze(rhs, order);
    return is_finite_block(rhs->values, (size_t)rhs->run->sizes->n_states);
}

/* A step may end just outside the formulas' domain: beyond the switch that guards a square root,
 * since switches are held during a step, or with a vanishing state rounded below zero. */
static bool compute_within_domain(Rhs *rhs, RhsOrder order) {
    const Run *run = rhs->run;
    const Evaluation *e = run->evaluation;
    double *switches = switch_values(run);
    const size_t bytes = (size_t)run->sizes->n_switches * sizeof(double);
    memcpy(rhs->held_switches, switches, bytes);
    EACH(i, run->period->switches) {
        const int k = run->tables->indices[i];
        if (run->tables->switches[k].timed || run->tables->switches[k].guards != NO_SWITCH)
            continue;
        run->tables->code->kernels[ROOTS_KERNEL].values(e->v, e->outputs, e->work);
        switches[k] = region_of(run->tables->switches[k], e->outputs[k]);
    }
    for (int i = 0; i < run->sizes->n_states; i++)
        if (rhs->states[i] < 0 && rhs->states[i] > -NEGATIVE_SLACK * tolerance_slots(run)[i])
            rhs->states[i] = 0;
    const bool finite = compute(rhs, order);
    memcpy(switches, rhs->held_switches, bytes);
    return finite;
}

bool rhs_evaluate(Rhs *rhs, double time, RhsOrder order) {
    rhs->run->evaluation->v[TIME_SLOT] = time;
    if (compute(rhs, order)) return true;
    rhs->outside_domain = true;
    if (compute_within_domain(rhs, order)) return true;
    for (int i = 0; i < rhs->run->sizes->n_states; i++)
        if (!isfinite(rhs->values[i])) rhs->nonfinite_state = i;
    return false;
}

void rhs_drop_nonfinite_entries(Rhs *rhs) {
    for (int e = 0; e < rhs->run->sizes->n_state_entries; e++)
        if (!isfinite(rhs->jacobian[e])) rhs->jacobian[e] = 0;
}

const double *rhs_gross_rates(const Rhs *rhs) {
    const Evaluation *e = rhs->run->evaluation;
    e->tables->code->kernels[GROSS_RATES_KERNEL].values(e->v, e->outputs, e->work);
    return e->outputs;
}

double rhs_fastest_rate(const Rhs *rhs) {
    double fastest = 0;
    for (int e = 0; e < rhs->run->sizes->n_state_entries; e++)
        if (rhs->jacobian_pattern[e].slot - FIRST_STATE == rhs->jacobian_pattern[e].output)
            fastest = larger(fabs(rhs->jacobian[e]), fastest);
    return fastest;
}
