#include "bdf.h"

#include <cvodes/cvodes.h>
#include <stdlib.h>
#include <string.h>

#include "first_step.h"
#include "nordsieck.h"

#if SUNDIALS_VERSION_MAJOR < 7
#define SUN_COMM_NULL NULL
#endif

/* Factoring is cheap here, so the step size follows the error estimate closely. */
static const double LEAST_GROWTH = 1.1;
/* The first step after a jump in a stiff model may have to shrink by many powers of ten. */
enum { MOST_FAILURES_PER_STEP = 30 };

struct Bdf {
    SUNContext context;
    SUNNonlinearSolver corrector;
    void *cvodes;
    Nordsieck array;
    N_Vector output;
    System *system;
    double stop;
    int flag;
};

/* CVODES calls this only to make its second column anew, from the first. */
static int derivative(double s, N_Vector y, N_Vector dy, void *data) {
    Bdf *bdf = data;
    Nordsieck *array = &bdf->array;
    if (combination_of(y) != array->of_columns || !nordsieck_advance(array, 0)) return -1;
    combination_set_unit(combination_of(dy), 1);
    return !starting_derivative(bdf->system, s, array->columns[0], array->columns[1]);
}

/* The array keeps the weights itself. */
static int weigh(N_Vector y, N_Vector weights, void *data) {
    (void)y, (void)weights, (void)data;
    return 0;
}

static int correct(SUNNonlinearSolver corrector, N_Vector guess, N_Vector correction,
                   N_Vector weights, double tolerance, sunbooleantype wants_setup, void *cvodes) {
    (void)corrector, (void)guess, (void)weights, (void)wants_setup;
    Nordsieck *array = combination_of(correction)->array;
    Implicit step = {.predicted = array->columns[0],
                     .history = array->columns[1],
                     .weights = array->weights,
                     .tolerance = tolerance,
                     .solution = array->solution};
    N_Vector predicted, current, rhs, history;
    void *data;
    const int flag =
        CVodeGetNonlinearSystemData(cvodes, &step.s, &predicted, &current, &rhs, &step.gamma,
                                    &step.history_weight, &history, &data);
    if (flag != CV_SUCCESS) return flag;
    if (combination_of(predicted) != &array->of_columns[0] ||
        combination_of(history) != &array->of_columns[1] ||
        !nordsieck_advance(array, step.history_weight))
        return CV_VECTOROP_ERR;
    combination_set_unit(combination_of(correction), CORRECTION);
    System *system = ((Bdf *)data)->system;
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
static int silence(Bdf *bdf) {
#if SUNDIALS_VERSION_MAJOR < 7
    return CVodeSetErrFile(bdf->cvodes, NULL);
#else
    return SUNContext_ClearErrHandlers(bdf->context);
#endif
}

static bool create_cvodes(Bdf *bdf) {
    if (SUNContext_Create(SUN_COMM_NULL, &bdf->context) ||
        !(bdf->corrector = SUNNonlinSolNewEmpty(bdf->context)) ||
        !(bdf->output = nordsieck_vector_new(&bdf->array, bdf->context)) ||
        !(bdf->cvodes = CVodeCreate(CV_BDF, bdf->context)))
        return false;
    bdf->corrector->ops->gettype = corrector_type;
    bdf->corrector->ops->solve = correct;
    bdf->corrector->ops->setsysfn = ignore_residual;
    void *cvodes = bdf->cvodes;
    return !(silence(bdf) || CVodeSetUserData(cvodes, bdf) ||
             CVodeInit(cvodes, derivative, 0, bdf->output) || CVodeWFtolerances(cvodes, weigh) ||
             CVodeSetNonlinearSolver(cvodes, bdf->corrector) ||
             CVodeSetEtaFixedStepBounds(cvodes, 0, LEAST_GROWTH) ||
             CVodeSetMaxHnilWarns(cvodes, -1) ||
             CVodeSetMaxErrTestFails(cvodes, MOST_FAILURES_PER_STEP) ||
             CVodeSetMaxConvFails(cvodes, MOST_FAILURES_PER_STEP));
}

Bdf *bdf_new(void) {
    Bdf *bdf = calloc(1, sizeof(Bdf));
    if (!bdf || create_cvodes(bdf)) return bdf;
    bdf_free(bdf);
    return NULL;
}

void bdf_free(Bdf *bdf) {
    if (!bdf) return;
    CVodeFree(&bdf->cvodes);
    N_VDestroy(bdf->output);
    if (bdf->corrector) SUNNonlinSolFreeEmpty(bdf->corrector);
    if (bdf->context) SUNContext_Free(&bdf->context);
    free(bdf->array.memory);
    free(bdf);
}

Status bdf_start(Bdf *bdf, System *system, const double *y, double s, double longest) {
    Nordsieck *array = &bdf->array;
    bdf->system = system;
    bdf->stop = NAN;
    bdf->flag = CV_VECTOROP_ERR;
    if (!nordsieck_find_columns(array)) return FAILED_CVODES;
    if (!nordsieck_start(array, system, y)) return FAILED_MEMORY;
    /* The higher columns are not in use yet, but must stay finite. */
    const double h = first_step(system, y, s, longest, array->weights, array->columns + 1);
    for (int j = 1; j <= N_PROBING_BLOCKS; j++)
        memset(array->columns[j], 0, system_length(system) * sizeof(double));
    combination_set_unit(combination_of(bdf->output), 0);
    bdf->flag = CVodeReInit(bdf->cvodes, s, bdf->output);
    if (!bdf->flag) bdf->flag = CVodeSetInitStep(bdf->cvodes, h);
    return bdf->flag ? FAILED_CVODES : SUCCEEDED;
}

Status bdf_step(Bdf *bdf, double stop, double *s) {
    const double finite_stop = smaller(stop, DBL_MAX);
    if ((stop != bdf->stop || bdf->flag == CV_TSTOP_RETURN) &&
        (bdf->flag = CVodeSetStopTime(bdf->cvodes, finite_stop)))
        return FAILED_CVODES;
    bdf->stop = stop;
    /* In this mode the target only gives the direction. */
    bdf->flag = CVode(bdf->cvodes, finite_stop, bdf->output, s, CV_ONE_STEP);
    if (bdf->flag == CV_SUCCESS || bdf->flag == CV_TSTOP_RETURN) return SUCCEEDED;
    nordsieck_combine(&bdf->array, bdf->array.of_columns, 1, bdf->array.solution);
    switch (bdf->flag) {
    case CV_FIRST_RHSFUNC_ERR:
    case CV_REPTD_RHSFUNC_ERR:
    case CV_UNREC_RHSFUNC_ERR:
        return FAILED_RHS;
    case CV_ERR_FAILURE:
    case CV_CONV_FAILURE:
        return FAILED_STEP_SIZE;
    default:
        return FAILED_CVODES;
    }
}

const double *bdf_solution(const Bdf *bdf) { return bdf->array.solution; }

int bdf_order(const Bdf *bdf) {
    int order;
    return CVodeGetLastOrder(bdf->cvodes, &order) == CV_SUCCESS ? order : 1;
}

const double *bdf_interpolate(Bdf *bdf, double s, size_t stride) {
    /* A point outside the step is a fault of the caller, which must not pass for a solution. */
    if (CVodeGetDky(bdf->cvodes, s, 0, bdf->output) != CV_SUCCESS) N_VConst(NAN, bdf->output);
    nordsieck_combine(&bdf->array, combination_of(bdf->output), stride, bdf->array.scratch);
    return bdf->array.scratch;
}

int bdf_flag(const Bdf *bdf) { return bdf->flag; }
