#include "stepper.h"

#include <stdlib.h>

#include "bdf.h"
#include "explicit.h"

/* Steps that hardly move the clock, in a row, after which the solution counts as singular. */
enum { MOST_STALLED_STEPS = 10 };
enum { WORK_OF_EXPLICIT_STEP = 6 };

struct Stepper {
    Bdf *bdf;
    Explicit *explicit;
    bool is_explicit;
    System *system;
    /* `stop` is where the next step must end at the latest, and `h` the length of the last. */
    double horizon, stop, s, h;
    int n_stalled;
};

Stepper *stepper_new(void) {
    Stepper *stepper = calloc(1, sizeof(Stepper));
    if (!stepper || ((stepper->bdf = bdf_new()) && (stepper->explicit = explicit_new())))
        return stepper;
    stepper_free(stepper);
    return NULL;
}

void stepper_free(Stepper *stepper) {
    if (!stepper) return;
    bdf_free(stepper->bdf);
    explicit_free(stepper->explicit);
    free(stepper);
}

static double next_stop(const Stepper *stepper) {
    System *system = stepper->system;
    if (!system->farthest) return stepper->horizon;
    const double farthest = larger(system->farthest(system, stepper->s, stepper->h),
                                   stepper->s * (1 + 1e3 * DBL_EPSILON));
    return farthest < stepper->horizon * (1 - 1e3 * DBL_EPSILON) ? farthest : stepper->horizon;
}

Status stepper_start(Stepper *stepper, System *system, const double *y, double horizon) {
    stepper->system = system;
    stepper->horizon = horizon;
    stepper->s = stepper->h = 0;
    stepper->n_stalled = 0;
    stepper->stop = next_stop(stepper);
    stepper->is_explicit = system->first_explicit_step > 0;
    if (stepper->is_explicit)
        return explicit_start(stepper->explicit, system, y, horizon) ? SUCCEEDED : FAILED_MEMORY;
    return bdf_start(stepper->bdf, system, y, 0, system->starts_singular ? horizon : stepper->stop);
}

static Status step_by_either(Stepper *stepper, double *s) {
    if (stepper->is_explicit) {
        *s = stepper->s;
        if (explicit_step(stepper->explicit, stepper->stop, s)) return SUCCEEDED;
        stepper->is_explicit = false;
        const Status status =
            bdf_start(stepper->bdf, stepper->system, explicit_solution(stepper->explicit), *s,
                      stepper->stop - *s);
        if (status != SUCCEEDED) return status;
    }
    return bdf_step(stepper->bdf, stepper->stop, s);
}

Status stepper_step(Stepper *stepper, double *s) {
    if (stepper->s > 0) stepper->stop = next_stop(stepper);
    const Status status = step_by_either(stepper, s);
    if (status != SUCCEEDED) return status;
    stepper->h = *s - stepper->s;
    stepper->s = *s;
    stepper->n_stalled = stepper->h > 64 * DBL_EPSILON * *s ? 0 : stepper->n_stalled + 1;
    return stepper->n_stalled > MOST_STALLED_STEPS ? FAILED_STEP_SIZE : SUCCEEDED;
}

const double *stepper_solution(const Stepper *stepper) {
    return stepper->is_explicit ? explicit_solution(stepper->explicit) : bdf_solution(stepper->bdf);
}

int stepper_work(const Stepper *stepper) {
    return stepper->is_explicit ? WORK_OF_EXPLICIT_STEP : 1;
}

int stepper_order(const Stepper *stepper) { return bdf_order(stepper->bdf); }

static const double *interpolate(Stepper *stepper, double s, size_t stride) {
    if (s == stepper->s) return stepper_solution(stepper);
    if (stepper->is_explicit) return explicit_interpolate(stepper->explicit, s);
    return bdf_interpolate(stepper->bdf, s, stride);
}

const double *stepper_interpolate(Stepper *stepper, double s) { return interpolate(stepper, s, 1); }

const double *stepper_interpolate_states(Stepper *stepper, double s) {
    return interpolate(stepper, s, stepper->system->width);
}

bool stepper_is_crawling(const Stepper *stepper, double share) {
    return stepper->s != stepper->stop && stepper->h < share * stepper->s;
}

int stepper_flag(const Stepper *stepper) { return bdf_flag(stepper->bdf); }
