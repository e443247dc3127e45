#include "thin_layers.h"

#include "tolerances.h"

/* A state may be entering a layer if its time scale is this short beside the time so far, and has
 * shrunk by this factor in one step. */
static const double STIFF = 1e3, STIFFENING = 1.02;
/* The error that the cancellation may leave, and the least term that counts, in a state's size. */
static const double ALLOWED_ERROR = 1e-5, LEAST_TERM = 1e3;

void watch_for_thin_layer(Forward *forward, const double *block, double s, double h,
                          double *decay) {
    Rhs *rhs = &forward->rhs;
    const Run *run = rhs->run;
    const double time = forward->start_time + s;
    const double elapsed = time - run->tables->spans[run->period - run->tables->periods].start;
    bool stiffens = false;
    for (int e = 0; e < run->sizes->n_state_entries; e++) {
        const int i = rhs->jacobian_pattern[e].output;
        if (rhs->jacobian_pattern[e].slot - FIRST_STATE != i) continue;
        stiffens |=
            -rhs->jacobian[e] * elapsed > STIFF && -rhs->jacobian[e] > STIFFENING * decay[i];
        decay[i] = -rhs->jacobian[e];
    }
    if (!stiffens) return;
    const size_t width = forward->system.width;
    rhs_load(rhs, block, width);
    rhs_evaluate(rhs, time, WITH_SECOND_DERIVATIVES);
    for (int e = 0; e < rhs->n_terms; e++) {
        const SecondOrderTerm term = rhs->second_order_pattern[e];
        const size_t i = (size_t)term.output;
        if (term.a != term.b || term.a - FIRST_STATE != term.output) continue;
        double square = 0;
        for (size_t lane = 1; lane <= forward->n_lanes; lane++)
            square = larger(square, block[i * width + lane] * block[i * width + lane]);
        const double limit = larger(LEAST_TERM, ALLOWED_ERROR / forward->system.rtol);
        const double size = run->tolerances->peak[i] + absolute_size(run, i);
        if (fabs(rhs->second_order[e]) * square * h > limit * size)
            run_fail(run, FAILED_THIN_LAYER, time, (int)i);
    }
}
