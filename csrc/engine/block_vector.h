/* The N_Vector that CVODES integrates: a block laid out [row][lane].
 *
 * Lane 0 is the solution and the others are its derivatives. The error norm is the largest of the
 * lanes' RMS norms, so that each stays under error control however many there are. */
#ifndef SENSIFIT_BLOCK_VECTOR_H
#define SENSIFIT_BLOCK_VECTOR_H

#include <sundials/sundials_nvector.h>

#include "deferred_sums.h"
#include "lanes.h"

/* Shared by a vector and all its clones, so that one CVODES instance serves blocks of any shape
 * that fit `capacity`. */
typedef struct {
    size_t n_rows;
    size_t width;  /* 1, or a multiple of LANE_GROUP */
    size_t length; /* n_rows * width, padded with zeros */
    size_t capacity;
    DeferredSums deferred;
} BlockShape;

typedef struct {
    BlockShape *shape;
    _Alignas(sizeof(Vec)) double data[];
} Block;

static inline double *block_data(N_Vector vector) {
    Block *block = vector->content;
    if (block->shape->deferred.count)
        deferred_sums_run(&block->shape->deferred, block->shape->length);
    return block->data;
}

/* Null if memory runs out. */
N_Vector block_vector_new(BlockShape *shape, SUNContext context);

double block_norm(const double *block, const double *weights, size_t n_rows, size_t width);

#endif
