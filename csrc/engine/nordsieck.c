#include "nordsieck.h"

#include <stdlib.h>
#include <string.h>

enum { N_BLOCKS = N_COLUMNS + 3, CACHE_LINE = 8 };

bool nordsieck_find_columns(Nordsieck *array) {
    for (int k = 1; k + N_COLUMNS <= array->n_vectors && !array->of_columns; k++)
        if (array->vectors[k].of[0] == 1) array->of_columns = &array->vectors[k];
    return array->of_columns;
}

bool nordsieck_start(Nordsieck *array, const System *system, const double *y) {
    const size_t length = system_length(system);
    /* An odd number of lines apart, the blocks do not compete for the same sets of the cache. */
    const size_t stride = ((length / CACHE_LINE + 1) | 1) * CACHE_LINE;
    if (N_BLOCKS * stride > array->capacity) {
        free(array->memory);
        array->memory =
            aligned_alloc(CACHE_LINE * sizeof(double), N_BLOCKS * stride * sizeof(double));
        array->capacity = array->memory ? N_BLOCKS * stride : 0;
        if (!array->memory) return false;
    }
    array->system = system;
    for (int j = 0; j < N_COLUMNS; j++) {
        array->columns[j] = memset(array->memory + (size_t)j * stride, 0, length * sizeof(double));
        combination_set_unit(&array->of_columns[j], j);
    }
    array->solution = array->columns[N_COLUMNS - 1] + stride;
    array->weights = array->solution + stride;
    array->scratch = array->weights + stride;
    memcpy(array->columns[0], y, length * sizeof(double));
    memcpy(array->solution, y, length * sizeof(double));
    system_weights(system, y, array->weights);
    return true;
}

typedef struct {
    Vec matrix[N_COLUMNS][N_COLUMNS + 1], history_weight;
    double *columns[N_COLUMNS], *solution;
} Advance;

/* Of the lanes at `i`, whose solution was `y`. Small terms come first, to round less. */
static inline __attribute__((always_inline)) void advance_group(const Advance *advance, size_t i,
                                                                Vec y) {
    Vec z[N_COLUMNS];
    for (int j = 0; j < N_COLUMNS; j++) z[j] = VEC(advance->columns[j] + i);
    const Vec correction = y - z[0];
#pragma GCC unroll 6
    for (int j = 0; j < N_COLUMNS; j++) {
        Vec sum = advance->matrix[j][CORRECTION] * correction;
#pragma GCC unroll 6
        for (int k = N_COLUMNS - 1; k >= j; k--) sum += advance->matrix[j][k] * z[k];
        VEC(advance->columns[j] + i) = z[j] = sum;
    }
    VEC(advance->solution + i) = z[0] - advance->history_weight * z[1];
}

bool nordsieck_advance(Nordsieck *array, double history_weight) {
    const System *system = array->system;
    const size_t width = system->width, length = system_length(system);
    const bool is_accepted = array->of_columns[0].of[CORRECTION] != 0;
    Advance advance;
    advance.history_weight = (Vec){0} + history_weight;
    advance.solution = array->solution;
    double below_diagonal = 0;
#pragma GCC unroll 6
    for (int j = 0; j < N_COLUMNS; j++) {
        const double *of = array->of_columns[j].of;
#pragma GCC unroll 7
        for (int k = 0; k <= CORRECTION; k++) {
            if (k < j)
                below_diagonal += fabs(of[k]);
            else
                advance.matrix[j][k] = (Vec){of[k], of[k], of[k], of[k]};
        }
        advance.columns[j] = array->columns[j];
        combination_set_unit(&array->of_columns[j], j);
    }

    if (!is_accepted || width == 1) {
        /* The solution of a rejected step may not be finite. */
        const double *y = is_accepted ? array->solution : array->columns[0];
        if (is_accepted) system_weights(system, y, array->weights);
        for (size_t i = 0; i < length; i += LANE_GROUP)
            advance_group(&advance, i, CONST_VEC(y + i));
        return below_diagonal == 0;
    }
    /* In the same loop, the divisions of `system_weights` take no time of their own. */
    double *weights = array->weights;
    const double rtol = system->rtol;
    for (size_t row = 0, first = 0; first < length; row++, first += width) {
        const double x = advance.solution[first], floor = sensitivity_floor(system, row, x);
        for (size_t i = first; i < first + width; i += LANE_GROUP) {
            const Vec y = VEC(advance.solution + i);
            VEC(weights + i) = 1 / (rtol * magnitudes(y) + floor);
            advance_group(&advance, i, y);
        }
        weights[first] = state_weight(system, row, x);
    }
    return below_diagonal == 0;
}

void nordsieck_combine(const Nordsieck *array, const Combination *vector, size_t stride,
                       double *block) {
    const Combination c = *vector;
    const double *z[N_COLUMNS];
    memcpy(z, array->columns, sizeof z);
    const double *y = c.of[CORRECTION] != 0 ? array->solution : z[0];
    const size_t length = system_length(array->system);
#define COMBINED(at)                                                                               \
    (c.of[CORRECTION] * (at(y + i) - at(z[0] + i)) + c.of[5] * at(z[5] + i) +                      \
     c.of[4] * at(z[4] + i) + c.of[3] * at(z[3] + i) + c.of[2] * at(z[2] + i) +                    \
     c.of[1] * at(z[1] + i) + c.of[0] * at(z[0] + i))
    if (stride == 1)
        for (size_t i = 0; i < length; i += LANE_GROUP) VEC(block + i) = COMBINED(CONST_VEC);
    else
        for (size_t i = 0; i < length; i += stride) block[i] = COMBINED(*);
#undef COMBINED
}

double nordsieck_norm(const Combination *vector) {
    const Nordsieck *array = vector->array;
    /* CVODES only asks for the solution's own norm to see whether the tolerances are below its
     * rounding, which a relative tolerance rules out. */
    if (vector->of[0] != 0) return 0;
    int column = 0, n_columns = 0;
    for (int j = 1; j < N_COLUMNS; j++)
        if (vector->of[j] != 0) column = j, n_columns++;
    if (n_columns <= 1)
        return system_norm_of_sum(array->system, array->weights, vector->of[column],
                                  array->columns[column], vector->of[CORRECTION], array->solution,
                                  array->columns[0]);
    nordsieck_combine(array, vector, 1, array->scratch);
    return system_norm(array->system, array->weights, array->scratch);
}
