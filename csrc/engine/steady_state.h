/* Decides when an integration has reached a steady state.
 *
 * A bound on the rates would depend on the unit of time. Instead the solution, sensitivities
 * included, must have stayed put over a window that is the last three quarters of the integration.
 * And it must not be moved by an implicit Euler step in which each state goes far beyond its own
 * time scale, so that a slow state cannot hide behind a fast one.
 *
 * A weakly damped oscillation would take too many steps to die out. Once it is seen to shrink
 * steadily about a stable root of the right-hand side, that root is taken. So is the root that a
 * very slow drift leads to, where the rounding of fast reactions keeps the steps short. */
#ifndef SENSIFIT_STEADY_STATE_H
#define SENSIFIT_STEADY_STATE_H

#include "forward.h"

enum { N_KEPT_WINDOWS = 3 };

struct SteadyStateWatch {
    Run *run;
    double start_time;
    /* The current window: when it began and will end, on a clock that starts at `start_time`, the
     * range of each entry of the block in it, and how many instants and steps it has held. */
    double window_start, window_end;
    double *lowest, *highest;
    int n_instants;
    long n_steps;
    /* Whether a switch or an event is due. */
    bool has_stop;
    /* Of the latest windows, the current one first. */
    double starts[N_KEPT_WINDOWS], amplitudes[N_KEPT_WINDOWS];
    /* The steady state, if the integration has ended short of it; else null. */
    double *root;
};

/* Takes its arrays from the run's lasting arena. */
void watch_begin_segment(SteadyStateWatch *watch, const Forward *forward, const double *block,
                         double stop);

/* After each step. True once the steady state is known. */
bool watch_step(SteadyStateWatch *watch, Forward *forward, double s, const double *block);

#endif
