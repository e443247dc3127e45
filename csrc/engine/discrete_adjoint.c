#include "discrete_adjoint.h"

#include <string.h>

#include "backward.h"
#include "hessian_quadrature.h"
#include "sparse_lu.h"

/* A ring holds the adjoints of the nodes that one step involves. */
enum { RING_LENGTH = 8 };

typedef struct {
    Run *run;
    const Trajectory *trajectory;
    const Path *path;
    Stencil stencil;
    Rhs rhs;
    size_t n, stride;
    double *ring, *lu;
    /* By entry of the Jacobian: the sum of its products with its row's multiplier. */
    double *quadratures;
} Sweep;

static double *adjoint_of(const Sweep *sweep, size_t node) {
    return sweep->ring + node % RING_LENGTH * sweep->stride;
}

/* A sample was interpolated from the nodes of the current step. */
static void take_in_sample(Sweep *sweep, const Sample *sample) {
    Stencil *stencil = &sweep->stencil;
    stencil_weigh(stencil, sample->s);
    for (size_t i = 0; i < sweep->n; i++) {
        const Jet *state = sample->states[i];
        if (!state) continue;
        for (size_t j = 0; j < stencil->n_nodes; j++)
            adjoint_of(sweep, stencil_node(stencil, j))[i] +=
                stencil->weights[j] * state->adjoint[0];
        if (sweep->run->tape.second_order) close_adjoint_lanes(sweep->run, state);
    }
}

/* Turns the adjoint of the step's end into the multiplier of its equation, and passes that on. */
static void reverse_step(Sweep *sweep, double time, double *multiplier) {
    const Run *run = sweep->run;
    Stencil *stencil = &sweep->stencil;
    const Rhs *rhs = &sweep->rhs;
    stencil_differentiate(stencil);
    const double gamma = 1 / stencil->weights[0];
    /* The forward step has passed the test of the pivots, with nearly this gamma. */
    lu_factor(run->tables, rhs->jacobian, gamma, sweep->lu);
    lu_solve_transposed(run->tables, sweep->lu, multiplier, 1, 1);
    for (size_t i = 0; i < sweep->stride; i += LANE_GROUP) VEC(multiplier + i) *= gamma;
    if (!is_finite_block(multiplier, sweep->n)) run_fail(run, FAILED_STEP_SIZE, time, NO_STATE);
    for (size_t j = 1; j < stencil->n_nodes; j++)
        add_scaled(adjoint_of(sweep, stencil_node(stencil, j)), -stencil->weights[j], multiplier,
                   sweep->stride);
    for (int e = run->sizes->n_state_entries; e < rhs->n_entries; e++)
        sweep->quadratures[e] += rhs->jacobian[e] * multiplier[rhs->jacobian_pattern[e].output];
}

static void hand_back(const Sweep *sweep, const Segment *segment) {
    const Run *run = sweep->run;
    for (size_t i = 0; i < sweep->n; i++)
        if (jet_is_active(segment->start_states[i]))
            segment->start_states[i]->adjoint[0] += adjoint_of(sweep, 0)[i];
    for (int e = run->sizes->n_state_entries; e < sweep->rhs.n_entries; e++) {
        const int slot = sweep->rhs.jacobian_pattern[e].slot;
        if (slot != TIME_SLOT && jet_is_active(run->frame[slot]))
            run->frame[slot]->adjoint[0] += sweep->quadratures[e];
    }
}

void reverse_forward_steps(Run *run, const Segment *segment) {
    const size_t n = (size_t)run->sizes->n_states, width = padded(1 + run->n_dynamic);
    const bool second_order = run->tape.second_order;
    Sweep sweep = {
        .run = run,
        .trajectory = &run->evaluation->workspace->trajectory,
        .path = &segment->path,
        .rhs = rhs_new(run),
        .n = n,
        .stride = padded(n),
        .ring = TAKE(run->scratch, double, RING_LENGTH *padded(n)),
        .lu = TAKE(run->scratch, double, lu_length(run->sizes)),
    };
    sweep.quadratures = TAKE(run->scratch, double, sweep.rhs.n_entries);
    HessianQuadrature quadrature = hessian_quadrature_new(run, second_order ? width : 0);

    const Sample *sample = segment->last_sample;
    for (size_t node = segment->path.n_nodes - 1; node > 0; node--) {
        run_poll(run, segment->start_time, sweep.path->block_length);
        stencil_place(&sweep.stencil, sweep.trajectory, sweep.path, node);
        for (; sample && (sample->s > sweep.stencil.nodes[1] || node == 1);
             sample = sample->earlier)
            take_in_sample(&sweep, sample);
        const double time = segment->start_time + sweep.stencil.nodes[0];
        const double *block = path_block(sweep.trajectory, sweep.path, node);
        rhs_load(&sweep.rhs, block, width);
        if (!rhs_evaluate(&sweep.rhs, time, second_order ? WITH_SECOND_DERIVATIVES : WITH_JACOBIAN))
            run_fail(run, FAILED_RHS, time, NO_STATE);
        double *multiplier = adjoint_of(&sweep, node);
        reverse_step(&sweep, time, multiplier);
        if (second_order) hessian_quadrature_add(&quadrature, &sweep.rhs, multiplier, block);
        memset(multiplier, 0, n * sizeof(double));
    }
    hessian_quadrature_flush(&quadrature);
    hand_back(&sweep, segment);
}
