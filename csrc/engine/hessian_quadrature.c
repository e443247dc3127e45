#include "hessian_quadrature.h"

#include <string.h>

enum { ROWS_PER_BATCH = 24 };

HessianQuadrature hessian_quadrature_new(Run *run, size_t width) {
    return (HessianQuadrature){.run = run,
                               .width = width,
                               .left = TAKE(run->scratch, double, ROWS_PER_BATCH *width),
                               .right = TAKE(run->scratch, double, ROWS_PER_BATCH *width)};
}

/* hessian += left^T right, for the tile of LANE_GROUP rows from k and `n_groups` groups from l. */
static inline __attribute__((always_inline)) void add_tile(const HessianQuadrature *quadrature,
                                                           size_t k, size_t l, const int n_groups) {
    const size_t width = quadrature->width, stride = quadrature->run->tape.width;
    const double *left = quadrature->left + k, *right = quadrature->right + l;
    Vec sums[LANE_GROUP][2] = {0};
    for (size_t row = 0; row < quadrature->n_rows; row++, left += width, right += width)
        for (int i = 0; i < LANE_GROUP; i++)
            for (int g = 0; g < n_groups; g++)
                sums[i][g] += left[i] * CONST_VEC(right + g * LANE_GROUP);
    double *tile = quadrature->run->hessian + k * stride + l;
    for (int i = 0; i < LANE_GROUP; i++, tile += stride)
        for (int g = 0; g < n_groups; g++) VEC(tile + g * LANE_GROUP) += sums[i][g];
}

void hessian_quadrature_flush(HessianQuadrature *quadrature) {
    const size_t width = quadrature->width;
    for (size_t k = 0; k < width; k += LANE_GROUP) {
        size_t l = 0;
        for (; l + 2 * LANE_GROUP <= width; l += 2 * LANE_GROUP) add_tile(quadrature, k, l, 2);
        if (l < width) add_tile(quadrature, k, l, 1);
    }
    memset(quadrature->right, 0, quadrature->n_rows * width * sizeof(double));
    quadrature->n_rows = 0;
}

/* The terms are sorted by their slots (a, b), and states come before constants. Lane 0 of `z` ends
 * up in row and column 0 of the Hessian, which are not used. */
void hessian_quadrature_add(HessianQuadrature *quadrature, const Rhs *rhs, const double *lambda,
                            const double *z) {
    const Run *run = quadrature->run;
    const size_t width = quadrature->width;
    const int first_constant = run->sizes->first_constant;
    const SecondOrderTerm *terms = rhs->second_order_pattern;
    bool has_row = false;
    double weight = 0;
    for (int e = 0; e < rhs->n_terms; e++) {
        const SecondOrderTerm term = terms[e];
        const bool ends_a = e + 1 == rhs->n_terms || terms[e + 1].a != term.a;
        weight += 2 * lambda[term.output] * rhs->second_order[e];
        if (!ends_a && terms[e + 1].b == term.b) continue;

        const double *a = term.a < first_constant ? z + (size_t)(term.a - FIRST_STATE) * width
                                                  : run->frame[term.a]->lanes;
        const size_t at = quadrature->n_rows * width;
        if (a && weight != 0 && term.b < first_constant) {
            add_scaled(quadrature->right + at, weight, z + (size_t)(term.b - FIRST_STATE) * width,
                       width);
            has_row = true;
        } else if (a && weight != 0 && jet_is_active(run->frame[term.b])) {
            double *adjoint = run->frame[term.b]->adjoint;
            const double first_order = adjoint[0];
            add_scaled(adjoint, weight, a, width);
            adjoint[0] = first_order;
        }
        weight = 0;
        if (ends_a && has_row) {
            memcpy(quadrature->left + at, a, width * sizeof(double));
            if (++quadrature->n_rows == ROWS_PER_BATCH) hessian_quadrature_flush(quadrature);
            has_row = false;
        }
    }
}
