#include "run.h"

/* The caller's check is cheap until a tenth of a second has passed, so it is asked often. */
enum { STEPS_BETWEEN_POLLS = 64 };

void run_fail(const Run *run, Status status, double time, int detail) {
    Report *report = run->evaluation->report;
    report->status = status;
    report->period = (int)(run->period - run->tables->periods);
    report->time = time;
    report->detail = detail;
    longjmp(run->evaluation->failed, RUN_FAILED);
}

void run_start_stepper(Run *run, System *system, const double *y, double horizon, double time) {
    Stepper *stepper = run->evaluation->workspace->stepper;
    const Status status = stepper_start(stepper, system, y, horizon);
    if (status != SUCCEEDED) run_fail(run, status, time, stepper_flag(stepper));
}

double run_step(Run *run, double time) {
    Evaluation *evaluation = run->evaluation;
    const Request *request = evaluation->request;
    if (++run->n_steps > request->max_steps) run_fail(run, FAILED_STEP_COUNT, time, 0);
    if (++evaluation->report->n_steps % STEPS_BETWEEN_POLLS == 0 &&
        request->interrupted(request->caller))
        run_fail(run, FAILED_INTERRUPTED, time, 0);
    double s;
    const Status status = stepper_step(evaluation->workspace->stepper, &s);
    if (status != SUCCEEDED)
        run_fail(run, status, time, stepper_flag(evaluation->workspace->stepper));
    return s;
}
