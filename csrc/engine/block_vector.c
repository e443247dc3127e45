#include "block_vector.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static BlockShape *shape_of(N_Vector vector) { return ((Block *)vector->content)->shape; }

#define EACH_GROUP(i, vector)                                                                      \
    for (size_t i = 0, length_ = shape_of(vector)->length; i < length_; i += LANE_GROUP)
#define EACH_ENTRY(i, vector)                                                                      \
    for (size_t i = 0, n_ = shape_of(vector)->n_rows * shape_of(vector)->width; i < n_; i++)

static N_Vector clone(N_Vector vector) {
    return block_vector_new(shape_of(vector), vector->sunctx);
}

static void destroy(N_Vector vector) {
    free(vector->content);
    N_VFreeEmpty(vector);
}

static N_Vector_ID identify(N_Vector vector) {
    (void)vector;
    return SUNDIALS_NVEC_CUSTOM;
}

static void linear_sum(double a, N_Vector x_, double b, N_Vector y_, N_Vector z_) {
    if (a == 1 && b == 1 && x_ == z_) {
        Block *target = z_->content, *source = y_->content;
        deferred_sums_add(&target->shape->deferred, target->data, source->data,
                          target->shape->length);
        return;
    }
    const double *x = block_data(x_), *y = block_data(y_);
    double *z = block_data(z_);
    EACH_GROUP(i, z_) VEC(z + i) = a * CONST_VEC(x + i) + b * CONST_VEC(y + i);
}

static void fill(double c, N_Vector z_) {
    double *z = block_data(z_);
    EACH_GROUP(i, z_) VEC(z + i) = (Vec){0} + c;
}

static void scale(double c, N_Vector x_, N_Vector z_) {
    const double *x = block_data(x_);
    double *z = block_data(z_);
    EACH_GROUP(i, z_) VEC(z + i) = c * CONST_VEC(x + i);
}

/* z = sum of c[j] x[j], where only x[0] may be z. */
static int linear_combination(int count, double *c, N_Vector *x, N_Vector z_) {
    double *z = block_data(z_);
    scale(c[0], x[0], z_);
    for (int j = 1; j < count; j++) add_scaled(z, c[j], block_data(x[j]), shape_of(z_)->length);
    return 0;
}

/* z[j] = a[j] x + y[j] */
static int scale_add_multi(int count, double *a, N_Vector x_, N_Vector *y, N_Vector *z) {
    const double *x = block_data(x_);
    int j = 0;
    for (; j + 3 <= count && y == z; j += 3) {
        double *z0 = block_data(z[j]), *z1 = block_data(z[j + 1]), *z2 = block_data(z[j + 2]);
        const double a0 = a[j], a1 = a[j + 1], a2 = a[j + 2];
        EACH_GROUP(i, x_) {
            const Vec shared = CONST_VEC(x + i);
            VEC(z0 + i) += a0 * shared, VEC(z1 + i) += a1 * shared, VEC(z2 + i) += a2 * shared;
        }
    }
    for (; j < count; j++) linear_sum(a[j], x_, 1, y[j], z[j]);
    return 0;
}

static int scale_array(int count, double *c, N_Vector *x, N_Vector *z) {
    for (int j = 0; j < count; j++) scale(c[j], x[j], z[j]);
    return 0;
}

double block_norm(const double *block, const double *weights, size_t n_rows, size_t width) {
    double largest = 0, total = 0;
    if (width == 1) {
        Vec sums = {0};
        for (size_t i = 0; i < n_rows; i += LANE_GROUP) {
            const Vec weighted = CONST_VEC(block + i) * CONST_VEC(weights + i);
            sums += weighted * weighted;
        }
        total = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        largest = total;
    } else {
        for (size_t lane = 0; lane < width; lane += LANE_GROUP) {
            Vec sums = {0};
            for (size_t i = lane; i < n_rows * width; i += width) {
                const Vec weighted = CONST_VEC(block + i) * CONST_VEC(weights + i);
                sums += weighted * weighted;
            }
            for (int k = 0; k < LANE_GROUP; k++) {
                largest = sums[k] > largest ? sums[k] : largest;
                total += sums[k];
            }
        }
    }
    /* A comparison drops NaN, which must fail the error test. */
    return isnan(total) ? INFINITY : sqrt(largest / (double)n_rows);
}

static double weighted_norm(N_Vector x, N_Vector weights) {
    return block_norm(block_data(x), block_data(weights), shape_of(x)->n_rows, shape_of(x)->width);
}

/* CVODES needs the rest to exist, but calls them at most once per start. */

static void multiply(N_Vector x, N_Vector y, N_Vector z) {
    EACH_ENTRY(i, z) block_data(z)[i] = block_data(x)[i] * block_data(y)[i];
}

static void divide(N_Vector x, N_Vector y, N_Vector z) {
    EACH_ENTRY(i, z) block_data(z)[i] = block_data(x)[i] / block_data(y)[i];
}

static void absolute(N_Vector x, N_Vector z) {
    EACH_ENTRY(i, z) block_data(z)[i] = fabs(block_data(x)[i]);
}

static void invert(N_Vector x, N_Vector z) {
    EACH_ENTRY(i, z) block_data(z)[i] = 1 / block_data(x)[i];
}

static void add_constant(N_Vector x, double b, N_Vector z) {
    EACH_ENTRY(i, z) block_data(z)[i] = block_data(x)[i] + b;
}

static double largest_magnitude(N_Vector x) {
    double largest = 0;
    EACH_ENTRY(i, x)
        if (fabs(block_data(x)[i]) > largest) largest = fabs(block_data(x)[i]);
    return largest;
}

static double smallest(N_Vector x) {
    double least = INFINITY;
    EACH_ENTRY(i, x)
        if (block_data(x)[i] < least) least = block_data(x)[i];
    return least;
}

N_Vector block_vector_new(BlockShape *shape, SUNContext context) {
    const size_t bytes = sizeof(Block) + shape->capacity * sizeof(double);
    N_Vector vector = N_VNewEmpty(context);
    Block *block = aligned_alloc(_Alignof(Block), bytes);
    if (!vector || !block) {
        free(block);
        if (vector) N_VFreeEmpty(vector);
        return NULL;
    }
    memset(block, 0, bytes);
    block->shape = shape;
    vector->content = block;
    N_Vector_Ops ops = vector->ops;
    ops->nvgetvectorid = identify;
    ops->nvclone = clone;
    ops->nvdestroy = destroy;
    ops->nvlinearsum = linear_sum;
    ops->nvconst = fill;
    ops->nvscale = scale;
    ops->nvlinearcombination = linear_combination;
    ops->nvscaleaddmulti = scale_add_multi;
    ops->nvscalevectorarray = scale_array;
    ops->nvwrmsnorm = weighted_norm;
    ops->nvprod = multiply;
    ops->nvdiv = divide;
    ops->nvabs = absolute;
    ops->nvinv = invert;
    ops->nvaddconst = add_constant;
    ops->nvmaxnorm = largest_magnitude;
    ops->nvmin = smallest;
    return vector;
}
