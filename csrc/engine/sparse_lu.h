/* LU factors of I - gamma J, with a pattern and an order of pivots that were fixed at import. */
#ifndef SENSIFIT_SPARSE_LU_H
#define SENSIFIT_SPARSE_LU_H

#include <stdbool.h>
#include <stddef.h>

#include "tables.h"

/* The room that `lu` needs: the factors, and a row to work in. */
static inline int lu_length(const Sizes *sizes) { return sizes->n_lu + sizes->n_states; }

/* Whether factoring costs several substitutions, so that old factors should serve for long. */
static inline bool is_lu_dear(const Sizes *sizes) {
    return sizes->n_lu_operations > 1000 + 2 * sizes->n_lu;
}

/* False for a bad pivot. The step then shrinks, and the matrix tends to I. */
bool lu_factor(const Tables *tables, const double *jacobian, double gamma, double *lu);

/* Solve in place. A block has rows `stride` apart, of which the first `n_lanes` are solved: a
 * single lane, or a multiple of LANE_GROUP. */
void lu_solve(const Tables *tables, const double *lu, double *b, size_t stride, size_t n_lanes);
void lu_solve_transposed(const Tables *tables, const double *lu, double *b, size_t stride,
                         size_t n_lanes);

#endif
