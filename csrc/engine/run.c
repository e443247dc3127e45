#include "run.h"

/* The caller's check is cheap until a tenth of a second has passed, so it is asked often. */
enum { STEPS_BETWEEN_POLLS = 64 };
/* Each knot of a table restarts the integrator, which does not count against max_steps. */
enum { STEPS_PER_KNOT = 200 };

void run_fail(const Run *run, Status status, double time, int detail) {
    Report *report = run->evaluation->report;
    report->status = status;
    report->period = (int)(run->period - run->tables->periods);
    report->time = time;
    report->detail = detail;
    longjmp(*run->evaluation->failed, RUN_FAILED);
}

void run_start_stepper(Run *run, System *system, const double *y, double horizon, double time) {
    Stepper *stepper = run->evaluation->workspace->stepper;
    const Status status = stepper_start(stepper, system, y, horizon);
    if (status != SUCCEEDED) run_fail(run, status, time, stepper_flag(stepper));
}

Status run_try_step(Run *run, double time, double *s) {
    Evaluation *evaluation = run->evaluation;
    const Request *request = evaluation->request;
    if (++run->n_steps - STEPS_PER_KNOT * (long)run->sizes->n_knots > request->max_steps)
        run_fail(run, FAILED_STEP_COUNT, time, 0);
    if (++evaluation->report->n_steps % STEPS_BETWEEN_POLLS == 0 &&
        request->interrupted(request->caller))
        run_fail(run, FAILED_INTERRUPTED, time, 0);
    const Status status = stepper_step(evaluation->workspace->stepper, s);
    if (status != SUCCEEDED && status != FAILED_RHS && status != FAILED_STEP_SIZE)
        run_fail(run, status, time, stepper_flag(evaluation->workspace->stepper));
    return status;
}
