#include "time_shift.h"

/* The step of a central difference of the interpolation, as a share of the forward step. */
static const double DIFFERENCE_SHARE = 1e-4;

double time_shift_effect(AdjointSystem *adjoint, const Sample *sample) {
    const size_t n = (size_t)adjoint->rhs.run->sizes->n_states;
    const Trajectory *trajectory = &adjoint->rhs.run->evaluation->workspace->trajectory;
    Stencil *stencil = &adjoint->stencil;
    adjoint_system_linearise(adjoint, sample->s);
    double *speeds = adjoint->rhs.values;
    /* In a stiff step f magnifies the states' errors, which the interpolation's derivative does
     * not. */
    const double step = stencil->nodes[0] - stencil->nodes[1], h = DIFFERENCE_SHARE * step;
    if (step * rhs_fastest_rate(&adjoint->rhs) > 1) {
        for (size_t i = 0; i < n; i++) speeds[i] = 0;
        for (int side = -1; side <= 1; side += 2) {
            stencil_weigh(stencil, sample->s + side * h);
            for (size_t j = 0; j < stencil->n_nodes; j++) {
                const double *node =
                    path_block(trajectory, &adjoint->segment->path, stencil_node(stencil, j));
                for (size_t i = 0; i < n; i++)
                    speeds[i] += side * stencil->weights[j] / (2 * h) *
                                 (node[i * adjoint->forward_width] - adjoint->rhs.states[i]);
            }
        }
    }
    double effect = 0;
    for (size_t i = 0; i < n; i++)
        if (sample->states[i]) effect += sample->states[i]->adjoint[0] * speeds[i];
    return effect;
}

/* The correction is the smallest one, for adjoints that are multiplied by their states' peaks. */
void project_on_time_shift(AdjointSystem *adjoint, double *block, double effect) {
    const size_t n = (size_t)adjoint->rhs.run->sizes->n_states, width = adjoint->system.width;
    const double *f = adjoint->rhs.values, *peaks = adjoint->peaks;
    adjoint_system_linearise(adjoint, 0);
    double miss = effect - block[(size_t)adjoint->row_of[TIME_SLOT] * width], norm = 0;
    for (size_t i = 0; i < n; i++) {
        miss -= block[i * width] * f[i];
        if (peaks[i] > 0) norm += (f[i] / peaks[i]) * (f[i] / peaks[i]);
    }
    for (size_t i = 0; isfinite(miss / norm) && i < n; i++)
        if (peaks[i] > 0) block[i * width] += miss / norm * (f[i] / peaks[i]) / peaks[i];
}
