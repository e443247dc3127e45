/* Keeps a step from carrying a state below zero if the model does not.
 *
 * A state can only pass zero where its rate is negative at zero. A step that passes it otherwise
 * may have jumped a pole, as that of v S / (K + S), or entered a region where the model blows up,
 * as with A' = -A^2. So it is rejected or, if the state is within its tolerance of zero, the state
 * is set to zero. */
#ifndef SENSIFIT_POSITIVITY_H
#define SENSIFIT_POSITIVITY_H

#include "rhs.h"

typedef enum { NEVER_NEGATIVE, ONCE_NEGATIVE, NEGATIVE } Sign;

/* After a step. True if a state is negative. */
static inline bool signs_follow(Sign *signs, const double *block, size_t n, size_t width) {
    bool any_negative = false;
    for (size_t i = 0; i < n; i++) {
        if (block[i * width] < 0)
            signs[i] = NEGATIVE;
        else if (signs[i] == NEGATIVE)
            signs[i] = ONCE_NEGATIVE;
        any_negative |= signs[i] == NEGATIVE;
    }
    return any_negative;
}

/* Takes the states `x` that a step would end with, and their error weights.
 * False if the step must be rejected. */
bool keep_nonnegative(Rhs *rhs, const Sign *signs, double time, double *x, const double *weights);

#endif
