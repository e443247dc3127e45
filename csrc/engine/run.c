#include "run.h"

/* The caller's check is cheap until a tenth of a second has passed, so it is asked after this much
 * work. That is counted in numbers that have been handled, and a step costs as much as some more.
 */
enum { WORK_BETWEEN_POLLS = 20000, WORK_OF_STEP = 200 };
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

void run_poll(const Run *run, double time, size_t work) {
    Evaluation *evaluation = run->evaluation;
    if ((evaluation->work_since_poll += WORK_OF_STEP + work) < WORK_BETWEEN_POLLS) return;
    evaluation->work_since_poll = 0;
    if (evaluation->request->interrupted(evaluation->request->caller))
        run_fail(run, FAILED_INTERRUPTED, time, 0);
}

Status run_try_step(Run *run, double time, double *s) {
    Evaluation *evaluation = run->evaluation;
    const Request *request = evaluation->request;
    if (run->n_steps + 1 - STEPS_PER_KNOT * (long)run->sizes->n_knots > request->max_steps)
        run_fail(run, FAILED_STEP_COUNT, time, 0);
    run_poll(run, time, (size_t)run->sizes->n_states * run->tape.width);
    const Status status = stepper_step(evaluation->workspace->stepper, s);
    const int work = stepper_work(evaluation->workspace->stepper);
    run->n_steps += work;
    evaluation->report->n_steps += work;
    if (status != SUCCEEDED && status != FAILED_RHS && status != FAILED_STEP_SIZE)
        run_fail(run, status, time, stepper_flag(evaluation->workspace->stepper));
    return status;
}
