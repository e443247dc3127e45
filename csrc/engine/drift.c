#include "drift.h"

#include <string.h>

#include "kernel.h"
#include "rates.h"

/* to = from + share * step * (1, rates), for time and the states. */
static void advance(Run *run, Jet **to, Jet *const *from, double share, Jet *step, Jet **rates) {
    Tape *tape = &run->tape;
    for (int slot = TIME_SLOT; slot < run->sizes->first_constant; slot++) {
        Jet *rate = slot == TIME_SLOT ? NULL : rates[slot - FIRST_STATE];
        Jet *moved = jet_new(tape, from[slot]->value);
        jet_add_slope(tape, moved, 1, from[slot]);
        jet_add_slope(tape, moved, share * (rate ? rate->value : 1), step);
        jet_add_product(tape, moved, share, rate, step);
        to[slot] = moved;
    }
}

/* The rates as plain numbers, where possible even just outside the formulas' domain. */
static const double *plain_rates(const Run *run, bool *as_written) {
    Rates rates = rates_new(run);
    for (int i = 0; i < run->sizes->n_states; i++)
        rates.states[i] = run->frame[FIRST_STATE + i]->value;
    rates_evaluate(&rates, run->time, RATES_ONLY);
    const double *written = kernel_values(run, RATES_KERNEL);
    *as_written = !memcmp(written, rates.values, (size_t)run->sizes->n_states * sizeof(double));
    return rates.values;
}

void drift_to(Run *run, Jet *offset) {
    if (!jet_is_active(offset) || run->tape.suspended) offset = NULL;
    if (offset == run->offset) return;
    Tape *tape = &run->tape;
    Jet *step = jet_new(tape, 0);
    jet_add_slope(tape, step, 1, offset);
    jet_add_slope(tape, step, -1, run->offset);

    const ArenaMark mark = arena_mark(run->scratch);
    bool as_written;
    const double *values = plain_rates(run, &as_written);
    Jet **rates;
    if (tape->second_order && as_written) {
        const size_t n_slots = (size_t)run->sizes->first_switch;
        Jet **midpoint = TAKE(run->scratch, Jet *, n_slots);
        memcpy(midpoint, run->frame, n_slots * sizeof(Jet *));
        advance(run, midpoint, run->frame, 0.5, step, kernel_apply(run, RATES_KERNEL, run->frame));
        rates = kernel_apply(run, RATES_KERNEL, midpoint);
    } else {
        rates = TAKE(run->scratch, Jet *, run->sizes->n_states);
        for (int i = 0; i < run->sizes->n_states; i++) rates[i] = jet_new(tape, values[i]);
    }
    advance(run, run->frame, run->frame, 1, step, rates);
    arena_release(run->scratch, mark);

    run->offset = offset;
    if (!offset) run->frame[TIME_SLOT] = jet_new(tape, run->time);
}

double root_rate(const Run *run, int root) {
    const Evaluation *e = run->evaluation;
    const ArenaMark mark = arena_mark(run->scratch);
    bool as_written;
    const double *rates = plain_rates(run, &as_written);
    kernel_load(run, ROOTS_KERNEL, run->frame);
    run->tables->code->kernels[ROOTS_KERNEL].slopes(e->v, e->outputs, e->slopes, e->work);
    const Range slopes = run->tables->kernels[ROOTS_KERNEL].slopes;
    double rate = 0;
    EACH(i, slopes) {
        const Slope slope = run->tables->slopes[i];
        if (slope.output != root || slope.slot >= run->sizes->first_constant) continue;
        const double speed = slope.slot == TIME_SLOT ? 1 : rates[slope.slot - FIRST_STATE];
        if (speed != 0) rate += e->slopes[i - slopes.begin] * speed;
    }
    arena_release(run->scratch, mark);
    return rate;
}

void drift_to_root(Run *run, int root) {
    if (!kernel_load(run, ROOTS_KERNEL, run->frame)) return;
    /* Where the flow only touches the level, the switch time has no derivative. */
    const double rate = root_rate(run, root);
    if (!isnormal(rate)) return;
    /* Each Newton step with this fixed rate makes one more order of derivatives exact. */
    for (int order = 1; order <= (run->tape.second_order ? 2 : 1); order++) {
        Jet *g;
        kernel_apply_some(run, ROOTS_KERNEL, run->frame, (Range){root, root + 1}, &g);
        if (!jet_is_active(g)) return;
        Jet *offset = jet_new(&run->tape, 0);
        jet_add_slope(&run->tape, offset, 1, run->offset);
        jet_add_slope(&run->tape, offset, -1 / rate, g);
        drift_to(run, offset);
    }
}
