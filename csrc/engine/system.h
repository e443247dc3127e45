/* Differential equations y' = F(s, y) for a block laid out [row][lane], as a stepper sees them.
 *
 * Lane 0 is the solution and the others are its derivatives. The error norm is the largest of the
 * lanes' RMS norms, so that each stays under error control however many there are. */
#ifndef SENSIFIT_SYSTEM_H
#define SENSIFIT_SYSTEM_H

#include "lanes.h"

/* One implicit step's equation:  y - gamma F(s, y) = known,
 * where known = predicted - history_weight * history. */
typedef struct {
    double s, gamma, history_weight;
    const double *predicted, *history, *weights;
    /* For the weighted norm of the iteration's error. */
    double tolerance;
    /* It comes in holding `known`, and receives y. */
    double *solution;
} Implicit;

/* Parameters are scaled so that a sensitivity has its state's unit. One that passes through zero
 * is then held to this share of the state's tolerance, not to the absolute tolerance alone. Where
 * each state has its own, small states are held more tightly, and the second gives equal errors. */
static const double STATE_SHARE = 0.1, STATE_SHARE_WITH_OWN_TOLERANCES = 0.2;

typedef struct System System;
struct System {
    /* The width is 1, or a multiple of LANE_GROUP. */
    size_t n_rows, width;
    /* Entry (i, lane) may err by rtol (|entry| + state_share |entry (i, 0)|) + atol[i]. */
    double rtol, state_share;
    const double *atol;
    /* F is not finite at the start, or only by the help of rhs.h, but may be integrable. */
    bool starts_singular;
    /* 0 if only BDF may be used. Otherwise `admits` says whether an explicit step may end at y. */
    double first_explicit_step;
    bool (*admits)(System *system, const double *y);
    /* How far the clock may go from `s` in one step, after one of length h. May be null. */
    double (*farthest)(System *system, double s, double h);
    /* Both return false where the states' rates are not finite or the iteration fails. The first
     * needs `dy` zeroed. */
    bool (*derivative)(System *system, double s, const double *y, double *dy);
    bool (*correct)(System *system, const Implicit *step);
};

/* Blocks are padded with zeros to this length. */
static inline size_t system_length(const System *system) {
    return padded(system->n_rows * system->width);
}

/* The absolute part of the tolerance of a row's sensitivities, and of its state, which is `x`. */
static inline double sensitivity_floor(const System *system, size_t row, double x) {
    return system->state_share * system->rtol * fabs(x) + system->atol[row];
}
static inline double state_weight(const System *system, size_t row, double x) {
    return 1 / (system->rtol * fabs(x) + system->atol[row]);
}

/* The reciprocals of the errors that the entries of `y` may have. */
void system_weights(const System *system, const double *y, double *weights);

/* The norm of a x + b (y - z), which is infinite if an entry is NaN. */
double system_norm_of_sum(const System *system, const double *weights, double a, const double *x,
                          double b, const double *y, const double *z);

static inline double system_norm(const System *system, const double *weights, const double *x) {
    return system_norm_of_sum(system, weights, 1, x, 0, x, x);
}

/* Puts `known` into the step's solution again. */
void implicit_rewind(const Implicit *step, size_t length);

#endif
