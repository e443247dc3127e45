#include "hessian_quadrature.h"

#include <string.h>

#include "rhs.h"

/* Three-point Gauss rule on [0, 1]. Its order exceeds that of the BDF method. */
static const double GAUSS_NODES[] = {0.11270166537925831, 0.5, 0.88729833462074169};
static const double GAUSS_WEIGHTS[] = {5.0 / 18, 8.0 / 18, 5.0 / 18};

static const Trajectory *trajectory_of(const HessianQuadrature *quadrature) {
    return &quadrature->run->evaluation->workspace->trajectory;
}

HessianQuadrature hessian_quadrature_new(Run *run, const Segment *segment) {
    const size_t stride = padded((size_t)run->sizes->n_states);
    return (HessianQuadrature){
        .run = run,
        .segment = segment,
        .weights = TAKE(run->scratch, double, segment->path.n_nodes *stride),
        .stride = stride,
    };
}

void hessian_quadrature_add_step(HessianQuadrature *quadrature, double origin, double from,
                                 double to) {
    const Trajectory *trajectory = trajectory_of(quadrature);
    const Path *path = &quadrature->segment->path;
    Stepper *stepper = quadrature->run->evaluation->workspace->stepper;
    Stencil *stencil = &quadrature->stencil;
    stencil_seek(stencil, trajectory, path, origin - from);
    /* One piece for each forward step that the backward step overlaps. */
    for (;;) {
        const double edge = origin - stencil->nodes[1];
        const double end = stencil->last > 1 ? fmax(from, fmin(edge, to)) : to;
        for (int p = 0; p < 3; p++) {
            const double s = from + GAUSS_NODES[p] * (end - from);
            const double *lambda = stepper_interpolate(stepper, s);
            stencil_weigh(stencil, origin - s);
            for (size_t j = 0; j < stencil->n_nodes; j++)
                add_scaled(quadrature->weights + stencil_node(stencil, j) * quadrature->stride,
                           GAUSS_WEIGHTS[p] * (end - from) * stencil->weights[j], lambda,
                           quadrature->stride);
        }
        if (end == to) return;
        from = end;
        stencil_place(stencil, trajectory, path, stencil->last - 1);
    }
}

/* The terms are sorted by their slots (a, b), and states come before constants. */
static void add_node(Run *run, const Rhs *rhs, const double *lambda, const double *z, size_t width,
                     double *sum) {
    const int first_constant = run->sizes->first_constant;
    const SecondOrderTerm *terms = rhs->second_order_pattern;
    bool has_sum = false;
    double weight = 0;
    for (int e = 0; e < rhs->n_terms; e++) {
        const SecondOrderTerm term = terms[e];
        const bool ends_a = e + 1 == rhs->n_terms || terms[e + 1].a != term.a;
        weight += 2 * lambda[term.output] * rhs->second_order[e];
        if (!ends_a && terms[e + 1].b == term.b) continue;

        const double *a = term.a < first_constant ? z + (size_t)(term.a - FIRST_STATE) * width
                                                  : run->frame[term.a]->lanes;
        if (a && weight != 0 && term.b < first_constant) {
            add_scaled(sum, weight, z + (size_t)(term.b - FIRST_STATE) * width, width);
            has_sum = true;
        } else if (a && weight != 0 && jet_is_active(run->frame[term.b])) {
            add_scaled(run->frame[term.b]->adjoint, weight, a, width);
        }
        weight = 0;
        if (ends_a && has_sum) {
            add_outer(run->hessian, run->tape.width, a, width, sum, width);
            memset(sum, 0, width * sizeof(double));
            has_sum = false;
        }
    }
}

void hessian_quadrature_finish(HessianQuadrature *quadrature, size_t forward_width) {
    Run *run = quadrature->run;
    const Path *path = &quadrature->segment->path;
    Rhs rhs = rhs_new(run);
    double *z = TAKE(run->scratch, double, path->block_length);
    double *sum = TAKE(run->scratch, double, forward_width);
    for (size_t node = quadrature->segment->starts_singular; node < path->n_nodes; node++) {
        const double time =
            quadrature->segment->start_time + path_clock(trajectory_of(quadrature), path, node);
        memcpy(z, path_block(trajectory_of(quadrature), path, node),
               path->block_length * sizeof(double));
        rhs_load(&rhs, z, forward_width);
        if (!rhs_evaluate(&rhs, time, WITH_SECOND_DERIVATIVES))
            run_fail(run, FAILED_RHS, time, NO_STATE);
        for (size_t i = 0; i < (size_t)run->sizes->n_states; i++) z[i * forward_width] = 0;
        add_node(run, &rhs, quadrature->weights + node * quadrature->stride, z, forward_width, sum);
    }
}
