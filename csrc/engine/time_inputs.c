#include "time_inputs.h"

/* Off centre, so that an argument which is symmetric about the centre shows its bend. */
static const double MIDDLE = 0.4;
/* Within a step, an argument's distance from zero may shrink and grow by these factors. */
static const double INWARDS = 0.5, OUTWARDS = 3;
/* As a share of the time. A denominator may pass through zero in a branch that is not taken. */
static const double SHORTEST_STRIDE = 1e-10;
/* At time 0, where an argument such as log(time) changes without bound in any step. */
static const double SHORTEST_FIRST_STRIDE = 1e-20;

TimeInputs time_inputs_new(const Run *run) {
    const int n = run->period->uses_time ? run->tables->kernels[ARGUMENTS_KERNEL].n_outputs : 0;
    return (TimeInputs){run, n, TAKE(run->scratch, double, n), TAKE(run->scratch, double, n)};
}

static void read_arguments(const TimeInputs *inputs, double time, double *arguments) {
    const Evaluation *e = inputs->run->evaluation;
    e->v[TIME_SLOT] = time;
    e->tables->code->kernels[ARGUMENTS_KERNEL].values(e->v, arguments, e->work);
}

static bool changes_little(ArgumentKind kind, double from, double to) {
    if (!isfinite(from)) return !isfinite(to);
    if (isnan(to)) return true;
    if (kind == ARGUMENT_PHASE) return fabs(to - from) <= 1;
    /* An exponent has a scale of its own, which a denominator lacks. */
    const double scale = kind == ARGUMENT_EXPONENT ? 1 : 0, along = from < 0 ? -to : to;
    return along >= INWARDS * fabs(from) - scale && along <= OUTWARDS * fabs(from) + scale;
}

static bool all_change_little(const TimeInputs *inputs, double time) {
    read_arguments(inputs, time, inputs->there);
    for (int k = 0; k < inputs->n_arguments; k++)
        if (!changes_little((ArgumentKind)inputs->run->tables->argument_kinds[k], inputs->here[k],
                            inputs->there[k]))
            return false;
    return true;
}

double time_inputs_stride(TimeInputs *inputs, double time, double longest) {
    if (!inputs->n_arguments) return longest;
    read_arguments(inputs, time, inputs->here);
    const double shortest =
        time != 0 ? SHORTEST_STRIDE * fabs(time) : SHORTEST_FIRST_STRIDE * fmin(longest, 1);
    double stride = longest;
    while (stride > shortest && !(all_change_little(inputs, time + stride) &&
                                  all_change_little(inputs, time + MIDDLE * stride)))
        stride /= 2;
    return stride;
}

bool is_pulse_ahead(TimeInputs *inputs, double time) {
    if (!inputs->n_arguments) return false;
    read_arguments(inputs, time, inputs->here);
    read_arguments(inputs, 1.001 * time, inputs->there);
    for (int k = 0; k < inputs->n_arguments; k++) {
        const double now = fabs(inputs->here[k]), next = fabs(inputs->there[k]);
        const ArgumentKind kind = (ArgumentKind)inputs->run->tables->argument_kinds[k];
        if (kind != ARGUMENT_PHASE && next < (1 - 1e-12) * now &&
            (kind != ARGUMENT_EXPONENT || now > 1))
            return true;
    }
    return false;
}
