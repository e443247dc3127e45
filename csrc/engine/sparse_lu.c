#include "sparse_lu.h"

#include <math.h>
#include <string.h>

#include "lanes.h"

/* Without row exchanges, rounding errors grow by about the largest reciprocal pivot. */
static const double LARGEST_RECIPROCAL_PIVOT = 1e6;

/* From a row that is spread out by rank. The last rows to be eliminated are dense. */
static inline void subtract_row(double *restrict row, double multiplier, const double *restrict lu,
                                const int32_t *ranks, Range entries) {
    int e = entries.begin;
    if (range_length(entries) >= LANE_GROUP &&
        ranks[entries.end - 1] - ranks[e] < range_length(entries))
        for (double *to = row + ranks[e]; e + LANE_GROUP <= entries.end;
             e += LANE_GROUP, to += LANE_GROUP)
            VEC(to) -= multiplier * CONST_VEC(lu + e);
    for (; e + 2 <= entries.end; e += 2) {
        row[ranks[e]] -= multiplier * lu[e];
        row[ranks[e + 1]] -= multiplier * lu[e + 1];
    }
    if (e < entries.end) row[ranks[e]] -= multiplier * lu[e];
}

static void factor_by_tables(const Tables *tables, const double *jacobian, double gamma,
                             double *lu) {
    const Sizes *sizes = tables->sizes;
    memset(lu, 0, (size_t)sizes->n_lu * sizeof(double));
    for (int e = 0; e < sizes->n_state_entries; e++)
        lu[tables->lu_of_jacobian[e]] = -gamma * jacobian[e];
    const int32_t *ranks = tables->lu_ranks;
    double *row = lu + sizes->n_lu;
    for (int k = 0; k < sizes->n_states; k++) {
        const LuPivot pivot = tables->lu_pivots[k];
        row[k] = 1 + lu[pivot.state];
        for (int e = pivot.lower.begin; e < pivot.upper.end; e++) row[ranks[e]] = lu[e];
        EACH(e, pivot.lower) {
            const LuPivot *earlier = &tables->lu_pivots[ranks[e]];
            const double multiplier = lu[e] = row[ranks[e]] * lu[earlier->state];
            if (multiplier != 0) subtract_row(row, multiplier, lu, ranks, earlier->upper);
        }
        EACH(e, pivot.upper) lu[e] = row[ranks[e]];
        lu[pivot.state] = 1 / row[k];
    }
}

bool lu_factor(const Tables *tables, const double *jacobian, double gamma, double *lu) {
    if (tables->code->factor)
        tables->code->factor(jacobian, gamma, lu);
    else
        factor_by_tables(tables, jacobian, gamma, lu);
    int n_unsound = 0;
    for (int i = 0, n = tables->sizes->n_states; i < n; i++)
        n_unsound += !(fabs(lu[i]) < LARGEST_RECIPROCAL_PIVOT);
    return !n_unsound;
}

/* row = scale (row - sum of entry * the row of the entry's column) */
static inline void eliminate(const Tables *tables, const double *lu, Range entries, double scale,
                             double *row, const double *b, size_t stride, size_t n_lanes) {
    const int32_t *columns = tables->lu_columns;
    if (n_lanes == 1) {
        double sum = *row;
        EACH(e, entries) sum -= lu[e] * b[(size_t)columns[e] * stride];
        *row = scale * sum;
        return;
    }
    size_t lane = 0;
    /* Four sums at a time hide the latency of the multiplications. */
    for (; lane + 4 * LANE_GROUP <= n_lanes; lane += 4 * LANE_GROUP) {
        Vec *target = &VEC(row + lane);
        Vec s0 = target[0], s1 = target[1], s2 = target[2], s3 = target[3];
        EACH(e, entries) {
            const Vec *other = &CONST_VEC(b + (size_t)columns[e] * stride + lane);
            s0 -= lu[e] * other[0], s1 -= lu[e] * other[1];
            s2 -= lu[e] * other[2], s3 -= lu[e] * other[3];
        }
        target[0] = scale * s0, target[1] = scale * s1;
        target[2] = scale * s2, target[3] = scale * s3;
    }
    for (; lane < n_lanes; lane += LANE_GROUP) {
        Vec sum = VEC(row + lane);
        EACH(e, entries) sum -= lu[e] * CONST_VEC(b + (size_t)columns[e] * stride + lane);
        VEC(row + lane) = scale * sum;
    }
}

void lu_solve(const Tables *tables, const double *lu, double *b, size_t stride, size_t n_lanes) {
    if (tables->code->solve && stride == 1) {
        tables->code->solve(lu, b);
        return;
    }
    if (tables->code->solve_block && n_lanes > 1) {
        tables->code->solve_block(lu, b, (long)stride, (long)n_lanes);
        return;
    }
    const LuPivot *first = tables->lu_pivots, *end = first + tables->sizes->n_states;
    for (const LuPivot *row = first; row < end; row++)
        eliminate(tables, lu, row->lower, 1, b + (size_t)row->state * stride, b, stride, n_lanes);
    for (const LuPivot *row = end; row-- > first;)
        eliminate(tables, lu, row->upper, lu[row->state], b + (size_t)row->state * stride, b,
                  stride, n_lanes);
}

/* row *= scale, then each entry's column loses entry * row */
static inline void spread(const Tables *tables, const double *lu, Range entries, double scale,
                          double *row, double *b, size_t stride, size_t n_lanes) {
    const int32_t *columns = tables->lu_columns;
    if (n_lanes == 1) {
        const double solved = *row *= scale;
        EACH(e, entries) b[(size_t)columns[e] * stride] -= lu[e] * solved;
        return;
    }
    for (size_t lane = 0; lane < n_lanes; lane += LANE_GROUP) VEC(row + lane) *= scale;
    EACH(e, entries) add_scaled(b + (size_t)columns[e] * stride, -lu[e], row, n_lanes);
}

void lu_solve_transposed(const Tables *tables, const double *lu, double *b, size_t stride,
                         size_t n_lanes) {
    if (tables->code->solve_transposed && stride == 1) {
        tables->code->solve_transposed(lu, b);
        return;
    }
    const LuPivot *first = tables->lu_pivots, *end = first + tables->sizes->n_states;
    for (const LuPivot *row = first; row < end; row++)
        spread(tables, lu, row->upper, lu[row->state], b + (size_t)row->state * stride, b, stride,
               n_lanes);
    for (const LuPivot *row = end; row-- > first;)
        spread(tables, lu, row->lower, 1, b + (size_t)row->state * stride, b, stride, n_lanes);
}
