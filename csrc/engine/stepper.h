/* CVODES' BDF method, one step at a time, on a block whose owner solves the implicit equation.
 *
 * The clock s starts at 0 with every start. So steps can be far smaller than the rounding error
 * of the model's time, as fast transients after a late event need. */
#ifndef SENSIFIT_STEPPER_H
#define SENSIFIT_STEPPER_H

#include <stdbool.h>

#include "block_vector.h"
#include "request.h"

/* One step's equation for y = predicted + correction:  y - gamma F(s, y) = known,
 * where known = predicted - history_weight * history. */
typedef struct {
    double s, gamma, history_weight;
    const double *predicted, *history, *weights;
    /* For the weighted norm of the iteration's error. */
    double tolerance;
    double *correction;
} Implicit;

/* Parameters are scaled so that a sensitivity has its state's unit. One that passes through zero
 * is then held to this share of the state's tolerance, not to the absolute tolerance alone. Where
 * each state has its own, small states are held more tightly, and the second gives equal errors. */
static const double STATE_SHARE = 0.1, STATE_SHARE_WITH_OWN_TOLERANCES = 0.2;

typedef struct System System;
struct System {
    size_t n_rows, width;
    /* Entry (i, lane) may err by rtol (|entry| + state_share |entry (i, 0)|) + atol[i]. */
    double rtol, state_share;
    const double *atol;
    /* F is not finite at the start, or only by the help of rhs.h, but may be integrable. */
    bool starts_singular;
    /* How far the clock may go from `s` in one step, after one of length h. May be null. */
    double (*farthest)(System *system, double s, double h);
    /* Both return false where the model is not finite or the iteration fails. */
    bool (*derivative)(System *system, double s, const double *y, double *dy);
    bool (*correct)(System *system, const Implicit *step);
};

static inline size_t system_length(const System *system) {
    return padded(system->n_rows * system->width);
}

typedef struct Stepper Stepper;

/* Null if memory runs out. */
Stepper *stepper_new(void);
void stepper_free(Stepper *stepper);

/* No step will pass `horizon`, which may be infinite. */
Status stepper_start(Stepper *stepper, System *system, const double *y, double horizon);
/* Takes one step and gives the clock after it: exactly the horizon, once that is reached. */
Status stepper_step(Stepper *stepper, double *s);

/* After a step: the solution, the step's order, and the solution at a point within the step,
 * which is valid until the next call. */
const double *stepper_solution(const Stepper *stepper);
int stepper_order(const Stepper *stepper);
const double *stepper_interpolate(Stepper *stepper, double s);

/* Whether the error control has made the last step shorter than this share of the clock. */
bool stepper_is_crawling(const Stepper *stepper, double share);

/* The flag behind FAILED_CVODES. */
int stepper_flag(const Stepper *stepper);

void system_weights(const System *system, const double *y, double *weights);
/* correction = known, over the whole block. */
void implicit_known(const Implicit *step, size_t length);

#endif
