/* The operations of SUNDIALS' N_Vector on the coefficients of nordsieck.h. */
#include "nordsieck.h"

#define EACH_GROUP(k) for (int k = 0; k < N_COEFFICIENTS; k += LANE_GROUP)
#define COEFFICIENTS(vector, k) VEC(combination_of(vector)->of + (k))

static N_Vector new_zero(Nordsieck *array, SUNContext context);

static N_Vector clone(N_Vector vector) {
    return new_zero(combination_of(vector)->array, vector->sunctx);
}

static N_Vector_ID identify(N_Vector vector) {
    (void)vector;
    return SUNDIALS_NVEC_CUSTOM;
}

static void linear_sum(double a, N_Vector x, double b, N_Vector y, N_Vector z) {
    const double *first = combination_of(x)->of, *second = combination_of(y)->of;
    double *sum = combination_of(z)->of;
    EACH_GROUP(k) VEC(sum + k) = a * CONST_VEC(first + k) + b * CONST_VEC(second + k);
}

static void scale(double c, N_Vector x, N_Vector z) {
    EACH_GROUP(k) COEFFICIENTS(z, k) = c * COEFFICIENTS(x, k);
}

/* Only zero is a combination of the columns. */
static void fill(double c, N_Vector z) {
    EACH_GROUP(k) COEFFICIENTS(z, k) = (Vec){0} + (c == 0 ? 0 : (double)NAN);
}

/* z = sum of c[j] x[j], where only x[0] may be z. */
static int linear_combination(int count, double *c, N_Vector *x, N_Vector z) {
    scale(c[0], x[0], z);
    for (int j = 1; j < count; j++) linear_sum(1, z, c[j], x[j], z);
    return 0;
}

/* z[j] = a[j] x + y[j] */
static int scale_add_multi(int count, double *a, N_Vector x, N_Vector *y, N_Vector *z) {
    for (int j = 0; j < count; j++) linear_sum(a[j], x, 1, y[j], z[j]);
    return 0;
}

static int scale_array(int count, double *c, N_Vector *x, N_Vector *z) {
    for (int j = 0; j < count; j++) scale(c[j], x[j], z[j]);
    return 0;
}

static double weighted_norm(N_Vector x, N_Vector weights) {
    (void)weights;
    return nordsieck_norm(combination_of(x));
}

/* CVODES needs the operations that are not linear to exist. It would use them for its own weights,
 * first step and constraints, which the stepper leaves it none of. A call would fail the step. */

static void undefined_of_two(N_Vector x, N_Vector y, N_Vector z) {
    (void)x, (void)y;
    fill(NAN, z);
}

static void undefined_of_one(N_Vector x, N_Vector z) { undefined_of_two(x, x, z); }

static void add_constant(N_Vector x, double b, N_Vector z) {
    (void)b;
    undefined_of_one(x, z);
}

static double undefined_number(N_Vector x) {
    (void)x;
    return NAN;
}

static N_Vector new_zero(Nordsieck *array, SUNContext context) {
    N_Vector vector = array->n_vectors < MOST_VECTORS ? N_VNewEmpty(context) : NULL;
    if (!vector) return NULL;
    vector->content = &array->vectors[array->n_vectors++];
    *combination_of(vector) = (Combination){.array = array};
    N_Vector_Ops ops = vector->ops;
    ops->nvgetvectorid = identify;
    ops->nvclone = clone;
    ops->nvdestroy = N_VFreeEmpty;
    ops->nvlinearsum = linear_sum;
    ops->nvconst = fill;
    ops->nvscale = scale;
    ops->nvlinearcombination = linear_combination;
    ops->nvscaleaddmulti = scale_add_multi;
    ops->nvscalevectorarray = scale_array;
    ops->nvwrmsnorm = weighted_norm;
    ops->nvprod = ops->nvdiv = undefined_of_two;
    ops->nvabs = ops->nvinv = undefined_of_one;
    ops->nvaddconst = add_constant;
    ops->nvmaxnorm = ops->nvmin = undefined_number;
    return vector;
}

N_Vector nordsieck_vector_new(Nordsieck *array, SUNContext context) {
    N_Vector vector = new_zero(array, context);
    if (vector) combination_set_unit(combination_of(vector), 0);
    return vector;
}
