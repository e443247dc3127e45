#include "stepper.h"

#include <stdlib.h>

#include "bdf.h"

/* Steps that hardly move the clock, in a row, after which the solution counts as singular. */
enum { MOST_STALLED_STEPS = 10 };

struct Stepper {
    Bdf *bdf;
    System *system;
    /* `stop` is where the next step must end at the latest, and `h` the length of the last. */
    double horizon, stop, s, h;
    int n_stalled;
};

Stepper *stepper_new(void) {
    Stepper *stepper = calloc(1, sizeof(Stepper));
    if (!stepper || (stepper->bdf = bdf_new())) return stepper;
    free(stepper);
    return NULL;
}

void stepper_free(Stepper *stepper) {
    if (!stepper) return;
    bdf_free(stepper->bdf);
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
    return bdf_start(stepper->bdf, system, y, 0, system->starts_singular ? horizon : stepper->stop);
}

Status stepper_step(Stepper *stepper, double *s) {
    if (stepper->s > 0) stepper->stop = next_stop(stepper);
    const Status status = bdf_step(stepper->bdf, stepper->stop, s);
    if (status != SUCCEEDED) return status;
    stepper->h = *s - stepper->s;
    stepper->s = *s;
    stepper->n_stalled = stepper->h > 64 * DBL_EPSILON * *s ? 0 : stepper->n_stalled + 1;
    return stepper->n_stalled > MOST_STALLED_STEPS ? FAILED_STEP_SIZE : SUCCEEDED;
}

const double *stepper_solution(const Stepper *stepper) { return bdf_solution(stepper->bdf); }

int stepper_order(const Stepper *stepper) { return bdf_order(stepper->bdf); }

static const double *interpolate(Stepper *stepper, double s, size_t stride) {
    if (s == stepper->s) return stepper_solution(stepper);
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
