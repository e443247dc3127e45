/* What is asked of one evaluation, and how it can fail. */
#ifndef SENSIFIT_REQUEST_H
#define SENSIFIT_REQUEST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The three enumerations are repeated in sensifit/engine/request.py. */
typedef enum {
    METHOD_VALUE,
    METHOD_FORWARD,
    METHOD_SECOND_ORDER_FORWARD,
    METHOD_ADJOINT,
    METHOD_FORWARD_ADJOINT,
    METHOD_SECOND_ORDER_ADJOINT,
    METHOD_HESSIAN_VECTOR,
} SensitivityMethod;

/* The matrix that METHOD_FORWARD gives in place of the Hessian. */
typedef enum {
    APPROXIMATION_NONE,
    APPROXIMATION_GAUSS_NEWTON,
    APPROXIMATION_GAUSS_NEWTON_SIGMA,
    APPROXIMATION_FISHER,
} Approximation;

typedef enum {
    SUCCEEDED,
    FAILED_INTERRUPTED,
    FAILED_MEMORY,
    FAILED_INITIAL_VALUE, /* detail: the state */
    FAILED_RHS,           /* detail: the state, or NO_STATE */
    FAILED_STEP_SIZE,     /* likewise */
    FAILED_STEP_COUNT,
    FAILED_CVODES,       /* detail: its flag */
    FAILED_CHATTER,      /* detail: the switch */
    FAILED_CASCADE,      /* detail: the event */
    FAILED_ACCUMULATION, /* detail: the event */
    FAILED_DELAY,        /* detail: the event */
    FAILED_STEADY_STATE,
    FAILED_LIKELIHOOD, /* detail: the measurement's row */
    FAILED_BLOW_UP,    /* detail: the state */
    FAILED_RESOLUTION, /* detail: the measurement's row */
    FAILED_THIN_LAYER,
} Status;

typedef struct {
    SensitivityMethod method;
    Approximation approximation;
    /* An atol of 0 gives each state its own: see tolerances.h. */
    double rtol, atol;
    /* Between one measurement time and the next. */
    long max_steps;
    /* The forward solution that adjoint methods keep. Beyond it they keep checkpoints. */
    size_t trajectory_bytes;

    const double *parameters;
    /* Derivatives are by parameter / unit, which makes their sizes comparable. A parameter with a
     * unit of 0 is fixed, and takes no lane. */
    const double *units;
    /* [n_directions][n_parameters]: the lanes of METHOD_ADJOINT and METHOD_HESSIAN_VECTOR. The
     * latter multiplies the first with the Hessian. */
    const double *directions;
    int n_directions;
    /* By period: it and all that follow it are left to other threads. */
    const bool *skipped;

    /* Zeroed arrays that receive results; those not wanted are null. */
    double *gradient;
    double *hessian; /* [n_parameters][n_columns], or its product with the first direction */
    /* [2][n_measurements]: observables and noise levels. With these, a likelihood that is not
     * finite is no failure. */
    double *predictions;
    /* [2][n_measurements][n_columns]: gradients of transformed observables and noise levels. */
    double *sensitivities;
    /* Parameters that never matter in the same period may share a column. */
    const int32_t *column_of;
    size_t n_measurements, n_columns;

    /* Asked now and then whether to give up, after Ctrl-C or another thread's failure. */
    bool (*interrupted)(void *caller);
    void *caller;
} Request;

enum { NO_STATE = -1, N_MOVING_STATES = 4 };

typedef struct {
    Status status;
    double value;
    /* Where it failed. */
    int period, detail;
    double time;
    bool backward;
    long n_steps;
    /* Of the state in `detail`. */
    double state_value;
    /* The states that moved most when a steady state was last looked for. */
    int moving[N_MOVING_STATES];
} Report;

#endif
