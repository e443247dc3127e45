#include "stepper.h"

#include <cvodes/cvodes.h>
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#if SUNDIALS_VERSION_MAJOR < 7
#define SUN_COMM_NULL NULL
#endif

/* Factoring is cheap here, so the step size follows the error estimate closely. */
static const double LEAST_GROWTH = 1.1;
/* The first step after a jump in a stiff model may have to shrink by many powers of ten. */
enum { MOST_FAILURES_PER_STEP = 30 };
/* Steps that hardly move the clock, in a row, after which the solution counts as singular. */
enum { MOST_STALLED_STEPS = 10 };
/* The first step changes no entry by more than this many tolerances, so that undoing it cannot
 * round the initial values. The second derivative is probed with a step that changes them by less.
 */
static const double MOST_FIRST_CHANGE = 1e6, PROBING_CHANGE = 1e3;
/* From a singular start, the first step is at most this share of the horizon. */
static const double SINGULAR_STEP = 1e-13, SHORTEST_SINGULAR_STEP = 1e-250;

struct Stepper {
    SUNContext context;
    SUNNonlinearSolver corrector;
    void *cvodes;
    BlockShape shape;
    N_Vector solution, interpolated, probe, probed;
    System *system;
    double horizon, stop, s, h;
    int flag, n_stalled;
};

void system_weights(const System *system, const double *y, double *weights) {
    const size_t width = system->width;
    const double rtol = system->rtol;
    if (width == 1) {
        for (size_t i = 0; i < system->n_rows; i++)
            weights[i] = 1 / (rtol * fabs(y[i]) + system->atol[i]);
        for (size_t i = system->n_rows; i < system_length(system); i++) weights[i] = 0;
        return;
    }
    for (size_t i = 0; i < system->n_rows; i++, y += width, weights += width) {
        const double own = rtol * fabs(y[0]), floor = system->state_share * own + system->atol[i];
        for (size_t lane = 0; lane < width; lane += LANE_GROUP) {
            Vec size;
            for (int k = 0; k < LANE_GROUP; k++) size[k] = fabs(y[lane + k]);
            VEC(weights + lane) = 1 / (rtol * size + floor);
        }
        weights[0] = 1 / (own + system->atol[i]);
    }
}

void implicit_known(const Implicit *step, size_t length) {
    const double *predicted = step->predicted, *history = step->history;
    const double weight = step->history_weight;
    double *known = step->correction;
    for (size_t i = 0; i < length; i += LANE_GROUP)
        VEC(known + i) = CONST_VEC(predicted + i) - weight * CONST_VEC(history + i);
}

static int derivative(double s, N_Vector y, N_Vector dy, void *data) {
    const Stepper *stepper = data;
    memset(block_data(dy), 0, stepper->shape.length * sizeof(double));
    double *entries = block_data(dy);
    const bool is_finite = stepper->system->derivative(stepper->system, s, block_data(y), entries);
    if (is_finite || s > 0 || !stepper->system->starts_singular) return !is_finite;
    /* This only serves to predict the first step, which is implicit. */
    for (size_t i = 0; i < stepper->shape.length; i++)
        if (!isfinite(entries[i])) entries[i] = 0;
    return 0;
}

static int weigh(N_Vector y, N_Vector weights, void *data) {
    system_weights(((Stepper *)data)->system, block_data(y), block_data(weights));
    return 0;
}

static int correct(SUNNonlinearSolver corrector, N_Vector guess, N_Vector correction,
                   N_Vector weights, double tolerance, sunbooleantype wants_setup, void *cvodes) {
    (void)corrector, (void)guess, (void)wants_setup;
    Implicit step = {.weights = block_data(weights),
                     .tolerance = tolerance,
                     .correction = block_data(correction)};
    N_Vector predicted, current, rhs, history;
    void *data;
    const int flag =
        CVodeGetNonlinearSystemData(cvodes, &step.s, &predicted, &current, &rhs, &step.gamma,
                                    &step.history_weight, &history, &data);
    if (flag != CV_SUCCESS) return flag;
    step.predicted = block_data(predicted);
    step.history = block_data(history);
    System *system = ((Stepper *)data)->system;
    return system->correct(system, &step) ? 0 : SUN_NLS_CONV_RECVR;
}

static SUNNonlinearSolver_Type corrector_type(SUNNonlinearSolver corrector) {
    (void)corrector;
    return SUNNONLINEARSOLVER_ROOTFIND;
}

/* CVODES insists on handing over its residual function, which the systems here do not need. */
static int ignore_residual(SUNNonlinearSolver corrector, SUNNonlinSolSysFn residual) {
    (void)corrector, (void)residual;
    return 0;
}

/* Failures are reported through flags; SUNDIALS would also print them. */
static int silence(Stepper *stepper) {
#if SUNDIALS_VERSION_MAJOR < 7
    return CVodeSetErrFile(stepper->cvodes, NULL);
#else
    return SUNContext_ClearErrHandlers(stepper->context);
#endif
}

static void free_cvodes(Stepper *stepper) {
    CVodeFree(&stepper->cvodes);
    N_VDestroy(stepper->solution);
    N_VDestroy(stepper->interpolated);
    N_VDestroy(stepper->probe);
    N_VDestroy(stepper->probed);
    stepper->solution = stepper->interpolated = stepper->probe = stepper->probed = NULL;
    stepper->shape.capacity = 0;
}

static bool create_cvodes(Stepper *stepper) {
    free_cvodes(stepper);
    stepper->shape.capacity = stepper->shape.length;
    stepper->solution = block_vector_new(&stepper->shape, stepper->context);
    stepper->interpolated = block_vector_new(&stepper->shape, stepper->context);
    stepper->probe = block_vector_new(&stepper->shape, stepper->context);
    stepper->probed = block_vector_new(&stepper->shape, stepper->context);
    void *cvodes = stepper->cvodes = CVodeCreate(CV_BDF, stepper->context);
    const bool failed =
        !stepper->solution || !stepper->interpolated || !stepper->probe || !stepper->probed ||
        !cvodes || silence(stepper) || CVodeSetUserData(cvodes, stepper) ||
        CVodeInit(cvodes, derivative, 0, stepper->solution) || CVodeWFtolerances(cvodes, weigh) ||
        CVodeSetNonlinearSolver(cvodes, stepper->corrector) ||
        CVodeSetEtaFixedStepBounds(cvodes, 0, LEAST_GROWTH) || CVodeSetMaxHnilWarns(cvodes, -1) ||
        CVodeSetMaxErrTestFails(cvodes, MOST_FAILURES_PER_STEP) ||
        CVodeSetMaxConvFails(cvodes, MOST_FAILURES_PER_STEP);
    if (failed) free_cvodes(stepper);
    return !failed;
}

Stepper *stepper_new(void) {
    Stepper *stepper = calloc(1, sizeof(Stepper));
    if (!stepper) return NULL;
    if (SUNContext_Create(SUN_COMM_NULL, &stepper->context) ||
        !(stepper->corrector = SUNNonlinSolNewEmpty(stepper->context))) {
        stepper_free(stepper);
        return NULL;
    }
    stepper->corrector->ops->gettype = corrector_type;
    stepper->corrector->ops->solve = correct;
    stepper->corrector->ops->setsysfn = ignore_residual;
    return stepper;
}

void stepper_free(Stepper *stepper) {
    if (!stepper) return;
    free_cvodes(stepper);
    if (stepper->corrector) SUNNonlinSolFreeEmpty(stepper->corrector);
    if (stepper->context) SUNContext_Free(&stepper->context);
    free(stepper);
}

static int set_next_stop(Stepper *stepper) {
    System *system = stepper->system;
    double stop = stepper->horizon;
    if (system->farthest) {
        const double farthest = fmax(system->farthest(system, stepper->s, stepper->h),
                                     stepper->s * (1 + 1e3 * DBL_EPSILON));
        if (farthest < stop * (1 - 1e3 * DBL_EPSILON)) stop = farthest;
    }
    if (stop == stepper->stop && stepper->flag != CV_TSTOP_RETURN) return CV_SUCCESS;
    stepper->stop = stop;
    return CVodeSetStopTime(stepper->cvodes, fmin(stop, DBL_MAX));
}

static double size_in_tolerances(Stepper *stepper, N_Vector change) {
    const System *system = stepper->system;
    double *weights = block_data(stepper->probe);
    system_weights(system, block_data(stepper->solution), weights);
    return block_norm(block_data(change), weights, system->n_rows, system->width);
}

/* Of the initial values at the clock `s`. Leaves F in `interpolated`. NaN if that is not finite. */
static double speed_at(Stepper *stepper, double s) {
    if (derivative(s, stepper->solution, stepper->interpolated, stepper)) return NAN;
    return size_in_tolerances(stepper, stepper->interpolated);
}

/* From the second derivative, as in Hairer, Norsett and Wanner (1993, section II.4). CVODES' own
 * choice takes many steps to get away from a state of zero, and has a lower bound that is too long
 * for a very fast start. It is left to CVODES, by a result of 0, only if nothing moves. */
static double regular_first_step(Stepper *stepper) {
    const double speed = speed_at(stepper, 0), longest = 0.1 * stepper->stop;
    if (!(speed > 0) || (isinf(speed) && isinf(longest))) return 0;
    const double most = fmax(fmin(MOST_FIRST_CHANGE / speed, longest), DBL_MIN);
    const double h = most * PROBING_CHANGE / MOST_FIRST_CHANGE;
    N_VLinearSum(1, stepper->solution, h, stepper->interpolated, stepper->probe);
    if (derivative(h, stepper->probe, stepper->probed, stepper)) return h;
    N_VLinearSum(1, stepper->probed, -1, stepper->interpolated, stepper->probed);
    return fmax(fmin(most, sqrt(0.5 * h / size_in_tolerances(stepper, stepper->probed))), DBL_MIN);
}

/* So short that all that happens in it is within the tolerances. */
static double singular_first_step(Stepper *stepper) {
    double h = SINGULAR_STEP * (isinf(stepper->horizon) ? 1 : stepper->horizon);
    while (h * speed_at(stepper, h) > 0.01 && h > SHORTEST_SINGULAR_STEP) h *= 1e-3;
    return h;
}

Status stepper_start(Stepper *stepper, System *system, const double *y, double horizon) {
    stepper->shape.deferred.count = 0;
    stepper->system = system;
    stepper->horizon = horizon;
    stepper->s = stepper->h = 0;
    stepper->stop = NAN;
    stepper->n_stalled = 0;
    stepper->shape.n_rows = system->n_rows;
    stepper->shape.width = system->width;
    stepper->shape.length = system_length(system);
    if (stepper->shape.length > stepper->shape.capacity && !create_cvodes(stepper))
        return FAILED_MEMORY;
    memcpy(block_data(stepper->solution), y, stepper->shape.length * sizeof(double));
    stepper->flag = CVodeReInit(stepper->cvodes, 0, stepper->solution);
    if (!stepper->flag) stepper->flag = set_next_stop(stepper);
    const double first_step =
        system->starts_singular ? singular_first_step(stepper) : regular_first_step(stepper);
    if (!stepper->flag) stepper->flag = CVodeSetInitStep(stepper->cvodes, first_step);
    return stepper->flag ? FAILED_CVODES : SUCCEEDED;
}

Status stepper_step(Stepper *stepper, double *s) {
    if (stepper->s > 0 && (stepper->flag = set_next_stop(stepper))) return FAILED_CVODES;
    /* In this mode the target only sets the scale of the first step. */
    const double target = isinf(stepper->stop) ? 1 : stepper->stop;
    stepper->flag = CVode(stepper->cvodes, target, stepper->solution, s, CV_ONE_STEP);
    switch (stepper->flag) {
    case CV_SUCCESS:
    case CV_TSTOP_RETURN:
        stepper->n_stalled = *s - stepper->s > 64 * DBL_EPSILON * *s ? 0 : stepper->n_stalled + 1;
        stepper->h = *s - stepper->s;
        stepper->s = *s;
        return stepper->n_stalled > MOST_STALLED_STEPS ? FAILED_STEP_SIZE : SUCCEEDED;
    case CV_FIRST_RHSFUNC_ERR:
    case CV_REPTD_RHSFUNC_ERR:
    case CV_UNREC_RHSFUNC_ERR:
        return FAILED_RHS;
    case CV_ERR_FAILURE:
    case CV_CONV_FAILURE:
    case CV_TOO_MUCH_ACC:
        return FAILED_STEP_SIZE;
    default:
        return FAILED_CVODES;
    }
}

const double *stepper_solution(const Stepper *stepper) { return block_data(stepper->solution); }

int stepper_order(const Stepper *stepper) {
    int order;
    return CVodeGetLastOrder(stepper->cvodes, &order) == CV_SUCCESS ? order : 1;
}

const double *stepper_interpolate(Stepper *stepper, double s) {
    if (s == stepper->s) return stepper_solution(stepper);
    /* A point outside the step is a fault of the caller, which must not pass for a solution. */
    if (CVodeGetDky(stepper->cvodes, s, 0, stepper->interpolated) != CV_SUCCESS)
        N_VConst(NAN, stepper->interpolated);
    return block_data(stepper->interpolated);
}

bool stepper_is_crawling(const Stepper *stepper, double share) {
    return stepper->flag != CV_TSTOP_RETURN && stepper->h < share * stepper->s;
}

int stepper_flag(const Stepper *stepper) { return stepper->flag; }
