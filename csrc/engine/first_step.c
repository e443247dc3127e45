#include "first_step.h"

#include <string.h>

/* The first step changes no entry by more than this many tolerances, so that undoing it cannot
 * round the initial values. The second derivative is probed with a step that changes them by less.
 */
static const double MOST_FIRST_CHANGE = 1e6, PROBING_CHANGE = 1e3;
/* The most that the first step takes of the room: as a rule, from rest, and from a singular start.
 */
static const double REGULAR_SHARE = 0.1, RESTING_SHARE = 1e-4, SINGULAR_SHARE = 1e-13;
static const double SHORTEST_SINGULAR_STEP = 1e-250;

bool starting_derivative(System *system, double s, const double *y, double *dy) {
    const size_t length = system_length(system);
    memset(dy, 0, length * sizeof(double));
    if (system->derivative(system, s, y, dy) && is_finite_block(dy, length)) return true;
    for (size_t i = 0; i < length; i++)
        if (!isfinite(dy[i])) dy[i] = 0;
    return s == 0 && system->starts_singular;
}

/* In tolerances. Leaves F in `rate`. NaN if that is not finite. */
static double speed_at(System *system, const double *y, double s, const double *weights,
                       double *rate) {
    return starting_derivative(system, s, y, rate) ? system_norm(system, weights, rate) : NAN;
}

/* From the second derivative, as in Hairer, Norsett and Wanner (1993, section II.4). CVODES' own
 * choice takes many steps to get away from a state of zero, and has a lower bound that is too long
 * for a very fast start. */
double first_step(System *system, const double *y, double s, double room, const double *weights,
                  double *const blocks[N_PROBING_BLOCKS]) {
    double *rate = blocks[0], *probe = blocks[1], *probed = blocks[2];
    const double scale = isinf(room) ? 1 : room;
    if (system->starts_singular) {
        /* So short that all that happens in it is within the tolerances. */
        double h = SINGULAR_SHARE * scale;
        while (h * speed_at(system, y, h, weights, rate) > 0.01 && h > SHORTEST_SINGULAR_STEP)
            h *= 1e-3;
        return h;
    }
    const double speed = speed_at(system, y, s, weights, rate);
    const double most =
        speed > 0
            ? fmax(fmin(MOST_FIRST_CHANGE / speed, REGULAR_SHARE * fmin(room, 1e100)), DBL_MIN)
            : RESTING_SHARE * scale;
    const double h = most * PROBING_CHANGE / MOST_FIRST_CHANGE;
    const size_t length = system_length(system);
    add_scaled(memcpy(probe, y, length * sizeof(double)), h, rate, length);
    if (!starting_derivative(system, s + h, probe, probed)) return h;
    const double change = system_norm_of_sum(system, weights, 0, y, 1, probed, rate);
    return fmax(fmin(most, sqrt(0.5 * h / change)), DBL_MIN);
}
