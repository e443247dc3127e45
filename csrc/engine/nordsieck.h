/* The Nordsieck history array of CVODES' BDF method, behind vectors that hold no data.
 *
 * In each step CVODES makes some thirty passes over its vectors, to update, rescale and predict the
 * array. With sensitivities, those would take three quarters of the time. But every vector that it
 * forms is a linear combination of the array's columns and of the step's correction. So its vectors
 * here are only the coefficients of that combination, and the data move once per step, in
 * `nordsieck_advance`. */
#ifndef SENSIFIT_NORDSIECK_H
#define SENSIFIT_NORDSIECK_H

#include <sundials/sundials_nvector.h>

#include "system.h"

enum { N_COLUMNS = 6, CORRECTION = N_COLUMNS, N_COEFFICIENTS = 8, MOST_VECTORS = 32 };

typedef struct Nordsieck Nordsieck;

typedef struct {
    double of[N_COEFFICIENTS];
    Nordsieck *array;
} Combination;

struct Nordsieck {
    const System *system;
    double *memory;
    size_t capacity;
    /* The correction is `solution` minus the first column, which is the prediction. */
    double *columns[N_COLUMNS], *solution, *weights, *scratch;
    /* In the order in which they were made. CVODES' columns are among them, one after another. */
    Combination vectors[MOST_VECTORS], *of_columns;
    int n_vectors;
};

static inline Combination *combination_of(N_Vector vector) { return vector->content; }

/* Makes a vector stand for one column, or for the correction. */
static inline void combination_set_unit(Combination *combination, int term) {
    for (int k = 0; k < N_COEFFICIENTS; k++) combination->of[k] = k == term;
}

/* A vector that stands for the first column. Null if memory runs out. */
N_Vector nordsieck_vector_new(Nordsieck *array, SUNContext context);

/* Once CVODES has been initialised from such a vector. False if it has no columns as expected. */
bool nordsieck_find_columns(Nordsieck *array);

/* Sets the first column and the solution to `y`. False if memory runs out. */
bool nordsieck_start(Nordsieck *array, const System *system, const double *y);

/* Makes the columns what CVODES takes them to be. That voids all its other vectors, which it writes
 * before it reads them again. `solution` becomes column 0 - history_weight * column 1. If a step
 * has been accepted since the last call, its solution gives the weights. False if a column involves
 * an earlier one, which no BDF formula does. */
bool nordsieck_advance(Nordsieck *array, double history_weight);

/* Writes every `stride`-th entry of the block that a vector stands for to its place in `block`. */
void nordsieck_combine(const Nordsieck *array, const Combination *vector, size_t stride,
                       double *block);

double nordsieck_norm(const Combination *vector);

#endif
