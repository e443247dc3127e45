/* The state of one evaluation, and of each period that it is in. */
#ifndef SENSIFIT_RUN_H
#define SENSIFIT_RUN_H

#include <float.h>
#include <math.h>
#include <setjmp.h>

#include "jet.h"
#include "request.h"
#include "stepper.h"
#include "tables.h"
#include "trajectory.h"

/* Memory that outlives an evaluation. No result does. */
typedef struct {
    /* `lasting` is released when a period and all after it are done, `scratch` much sooner. */
    Arena lasting, scratch;
    /* Kept until the evaluation ends. */
    Arena across_attempts;
    Stepper *stepper;
    Trajectory trajectory;
} Workspace;

typedef struct Attempts Attempts;

typedef struct {
    const Tables *tables;
    const Request *request;
    Report *report;
    Workspace *workspace;
    /* The slots that generated code reads, and room for what it writes. */
    double *v, *outputs, *jacobian, *second_order, *work;
    /* By period. If a period needs tighter tolerances in one before it, the evaluation repeats. */
    Attempts *attempts;
    bool repeats;
    size_t work_since_poll;
    /* A failure jumps here. Nothing leaks, since the workspace owns all memory, and no jump
     * crosses CVODES, whose callbacks return a flag instead. */
    jmp_buf *failed;
} Evaluation;

enum { RUN_FAILED = 1 };

typedef struct SwitchState SwitchState;
typedef struct TriggerState TriggerState;
typedef struct Agenda Agenda;
typedef struct Segment Segment;
typedef struct SteadyStateWatch SteadyStateWatch;
typedef struct Tolerances Tolerances;

typedef struct {
    Evaluation *evaluation;
    const Tables *tables;
    const Sizes *sizes;
    const Period *period;
    Arena *scratch;
    Tape tape;
    /* The period's parameters that are not fixed, first those that move the states. Unless the
     * request has directions, each has a lane. */
    int32_t *free_parameters;
    size_t n_free;
    bool parameters_move_states;
    /* The first lanes, which alone are integrated. */
    size_t n_dynamic;

    double time;
    /* A jet for each slot before the switches. */
    Jet **frame;
    /* By parameter; null for those that do not matter here. */
    Jet **parameters;
    /* The frame describes time + offset: a jet of value 0, or null for none. */
    Jet *offset;
    /* The last offset of the instant before, until a second step has been taken from it. */
    Jet *latest_offset;
    SwitchState *switches;
    TriggerState *triggers;
    Agenda *agenda;
    int last_flipped;
    Tolerances *tolerances;
    /* By state, whether it is held still. Null unless the period is equilibrating. */
    const bool *frozen;

    int next_measurement;
    /* Since the last measurement. */
    long n_steps;
    /* How often in a row a segment has ended because its steps had become too short. */
    int n_new_clocks;
    /* This period's part of the objective, and of its Hessian: [lane][lane]. */
    Jet *objective;
    double *hessian;
    /* The latest integration that a backward pass has to undo. */
    Segment *segment;
} Run;

_Noreturn void run_fail(const Run *run, Status status, double time, int detail);

/* Fails the run if the caller wants it to give up. `work` is roughly how many numbers have been
 * handled since the last call. */
void run_poll(const Run *run, double time, size_t work);

/* These two fail the run if the stepper fails. `time` is the model's, for the message. */
void run_start_stepper(Run *run, System *system, const double *y, double horizon, double time);
/* Except that FAILED_RHS and FAILED_STEP_SIZE are left to the caller, who can name a state. */
Status run_try_step(Run *run, double time, double *s);

/* Times this close count as one instant: they differ by the rounding of a few hundred sums. */
static inline bool same_instant(double a, double b) {
    return a == b || fabs(a - b) <= 256 * DBL_EPSILON * fmin(fabs(a), fabs(b));
}

static inline const Span *span_of(const Run *run) {
    return &run->tables->spans[run->period - run->tables->periods];
}

static inline double *switch_values(const Run *run) {
    return run->evaluation->v + run->sizes->first_switch;
}

static inline double *tolerance_slots(const Run *run) {
    return run->evaluation->v + run->sizes->first_tolerance;
}

#endif
