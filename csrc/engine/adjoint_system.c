#include "adjoint_system.h"

#include <string.h>

#include "sparse_lu.h"

/* A backward step spans at most this many forward ones. The adjoints may be at rest during a pulse
 * that only shows in the derivatives by the parameters. */
enum { MOST_NODES_PER_STEP = 16 };
/* A state's sensitivities are taken to be at most this many times the state. */
static const double SENSITIVITY_RATIO = 1e3;
/* A start is fast if the sensitivity jump is this many times a state's peak. */
static const double FAST_START = 10;

static const Trajectory *trajectory_of(const AdjointSystem *adjoint) {
    return &adjoint->rhs.run->evaluation->workspace->trajectory;
}

static size_t n_states_of(const AdjointSystem *adjoint) {
    return (size_t)adjoint->rhs.run->sizes->n_states;
}

bool adjoint_system_linearise(AdjointSystem *adjoint, double clock) {
    const Path *path = &adjoint->segment->path;
    const size_t n = n_states_of(adjoint), width = adjoint->forward_width;
    const bool second_order = adjoint->system.width > 1;
    Stencil *stencil = &adjoint->stencil;
    double *states = adjoint->rhs.states;
    stencil_seek(stencil, trajectory_of(adjoint), path, clock);
    stencil_weigh(stencil, clock);
    memset(states, 0, n * sizeof(double));
    if (second_order) memset(adjoint->z, 0, path->block_length * sizeof(double));
    for (size_t j = 0; j < stencil->n_nodes; j++) {
        const double *block = path_block(trajectory_of(adjoint), path, stencil_node(stencil, j));
        const double weight = stencil->weights[j];
        for (size_t i = 0; i < n; i++) states[i] += weight * block[i * width];
        if (second_order) add_scaled(adjoint->z, weight, block, path->block_length);
    }
    for (size_t i = 0; second_order && i < n; i++) adjoint->z[i * width] = 0;
    return rhs_evaluate(&adjoint->rhs, adjoint->segment->start_time + clock,
                        second_order ? WITH_SECOND_DERIVATIVES : WITH_JACOBIAN);
}

static bool linearise(AdjointSystem *adjoint, double s) {
    return adjoint_system_linearise(adjoint, larger(adjoint->origin - s, adjoint->earliest));
}

/* out += scale * J^T y, over the given entries of the Jacobian J. */
static void add_transposed(const AdjointSystem *adjoint, Range jacobian, double scale,
                           const double *y, double *out) {
    const size_t width = adjoint->system.width;
    EACH(e, jacobian) {
        const JacobianEntry entry = adjoint->rhs.jacobian_pattern[e];
        const int row = adjoint->row_of[entry.slot];
        const double weight = scale * adjoint->rhs.jacobian[e];
        if (row == NO_ROW) continue;
        if (width == 1)
            out[row] += weight * y[entry.output];
        else
            add_scaled(out + (size_t)row * width, weight, y + (size_t)entry.output * width, width);
    }
}

static void add_lanes_of(const AdjointSystem *adjoint, int slot, double weight, double *row) {
    const Run *run = adjoint->rhs.run;
    const size_t width = adjoint->forward_width;
    if (slot < run->sizes->first_constant)
        add_scaled(row, weight, adjoint->z + (size_t)(slot - FIRST_STATE) * width, width);
    else
        add_scaled(row, weight, run->frame[slot]->lanes, width);
}

/* out += scale * (lambda^T f)'' Z. Terms with the same slots are neighbours. */
static void add_forcing(const AdjointSystem *adjoint, double scale, double *out) {
    const Rhs *rhs = &adjoint->rhs;
    const SecondOrderTerm *terms = rhs->second_order_pattern;
    const size_t width = adjoint->system.width;
    double weight = 0;
    for (int e = 0; e < rhs->n_terms; e++) {
        const SecondOrderTerm term = terms[e];
        weight += adjoint->lambda[term.output] * rhs->second_order[e];
        if (e + 1 < rhs->n_terms && terms[e + 1].a == term.a && terms[e + 1].b == term.b) continue;
        const int a = adjoint->row_of[term.a], b = adjoint->row_of[term.b];
        if (a != NO_ROW && b != NO_ROW && weight != 0) {
            add_lanes_of(adjoint, term.b, scale * weight, out + (size_t)a * width);
            add_lanes_of(adjoint, term.a, scale * weight, out + (size_t)b * width);
        }
        weight = 0;
    }
}

static void gather_lambda(AdjointSystem *adjoint, const double *block) {
    for (size_t i = 0; i < n_states_of(adjoint); i++)
        adjoint->lambda[i] = block[i * adjoint->system.width];
}

static double farthest(System *system, double s, double h) {
    (void)h;
    AdjointSystem *adjoint = (AdjointSystem *)system;
    const Path *path = &adjoint->segment->path;
    stencil_seek(&adjoint->stencil, trajectory_of(adjoint), path, adjoint->origin - s);
    if (adjoint->stencil.last <= MOST_NODES_PER_STEP) return INFINITY;
    return adjoint->origin -
           path_clock(trajectory_of(adjoint), path, adjoint->stencil.last - MOST_NODES_PER_STEP);
}

/* Of the state as it was last interpolated. */
static double size_of_state(const AdjointSystem *adjoint, size_t i) {
    return fabs(adjoint->rhs.states[i]) + adjoint->segment->atol[i] / adjoint->system.rtol;
}

/* An error in an adjoint reaches the gradient multiplied by its state's sensitivities. */
static void follow_states(AdjointSystem *adjoint) {
    const double allowed = adjoint->system.rtol * adjoint->effect;
    for (size_t i = 0; i < n_states_of(adjoint); i++) {
        const double size = SENSITIVITY_RATIO * size_of_state(adjoint, i);
        if (adjoint->peaks[i] > 0)
            adjoint->atol[i] = allowed / (size < adjoint->peaks[i] ? size : adjoint->peaks[i]);
    }
}

static bool derivative(System *system, double s, const double *y, double *dy) {
    AdjointSystem *adjoint = (AdjointSystem *)system;
    if (!linearise(adjoint, s)) return false;
    add_transposed(adjoint, (Range){0, adjoint->rhs.n_entries}, 1, y, dy);
    if (system->width > 1) {
        gather_lambda(adjoint, y);
        add_forcing(adjoint, 1, dy);
    }
    return true;
}

static bool correct(System *system, const Implicit *step) {
    AdjointSystem *adjoint = (AdjointSystem *)system;
    const Tables *tables = adjoint->rhs.run->tables;
    double *block = step->solution;
    if (!linearise(adjoint, step->s) ||
        !lu_factor(tables, adjoint->rhs.jacobian, step->gamma, adjoint->lu))
        return false;
    follow_states(adjoint);
    if (system->width > 1) {
        gather_lambda(adjoint, block);
        lu_solve_transposed(tables, adjoint->lu, adjoint->lambda, 1, 1);
        add_forcing(adjoint, step->gamma, block);
    }
    lu_solve_transposed(tables, adjoint->lu, block, system->width, system->width);
    add_transposed(adjoint, (Range){tables->sizes->n_state_entries, adjoint->rhs.n_entries},
                   step->gamma, block, block);
    return true;
}

static bool starts_fast(AdjointSystem *adjoint) {
    const Segment *segment = adjoint->segment;
    if (segment->time_reach == 0 || segment->starts_singular ||
        !adjoint_system_linearise(adjoint, 0))
        return false;
    for (size_t i = 0; i < n_states_of(adjoint); i++)
        if (fabs(adjoint->rhs.values[i]) * segment->time_reach > FAST_START * adjoint->peaks[i])
            return true;
    return false;
}

void adjoint_system_init(AdjointSystem *adjoint, const Run *run, const Segment *segment,
                         size_t width) {
    const Sizes *sizes = run->sizes;
    const size_t n = (size_t)sizes->n_states;
    *adjoint = (AdjointSystem){
        .system = {.n_rows = n,
                   .width = width,
                   .rtol = run->evaluation->request->rtol,
                   .state_share = STATE_SHARE,
                   .farthest = farthest,
                   .derivative = derivative,
                   .correct = correct},
        .rhs = rhs_new(run),
        .segment = segment,
        .earliest = segment->starts_singular
                        ? path_clock(&run->evaluation->workspace->trajectory, &segment->path, 1)
                        : 0,
        .row_of = TAKE(run->scratch, int, sizes->first_argument),
        .z = TAKE(run->scratch, double, segment->path.block_length),
        .forward_width = run->n_dynamic ? padded(1 + run->n_dynamic) : 1,
        .lu = TAKE(run->scratch, double, lu_length(run->sizes)),
        .lambda = TAKE(run->scratch, double, n),
        .peaks = TAKE(run->scratch, double, n),
    };
    for (int slot = 0; slot < sizes->first_argument; slot++)
        adjoint->row_of[slot] =
            slot == TIME_SLOT || slot >= sizes->first_constant ? NO_ROW : slot - FIRST_STATE;
    for (int e = sizes->n_state_entries; e < adjoint->rhs.n_entries; e++) {
        const int slot = adjoint->rhs.jacobian_pattern[e].slot;
        if (slot != TIME_SLOT && adjoint->row_of[slot] == NO_ROW && jet_is_active(run->frame[slot]))
            adjoint->row_of[slot] = (int)adjoint->system.n_rows++;
    }

    for (size_t node = 0; node < segment->path.n_nodes; node++) {
        const double *block = path_block(trajectory_of(adjoint), &segment->path, node);
        for (size_t i = 0; i < n; i++) {
            const double size = fabs(block[i * adjoint->forward_width]);
            if (size > adjoint->peaks[i]) adjoint->peaks[i] = size;
        }
    }
    if (starts_fast(adjoint)) adjoint->row_of[TIME_SLOT] = (int)adjoint->system.n_rows++;
    adjoint->system.atol = adjoint->atol = TAKE(run->scratch, double, adjoint->system.n_rows);
}

/* An adjoint has the unit of the objective over that of its slot, so no one absolute tolerance
 * suits all problems. The natural size of the objective's changes is the largest adjoint times
 * its state. Changes below 1 need not be resolved just because a state has run out. */
bool adjoint_system_start(AdjointSystem *adjoint, const double *block, double origin) {
    const Run *run = adjoint->rhs.run;
    const size_t n = n_states_of(adjoint), width = adjoint->system.width;
    adjoint->origin = origin;
    linearise(adjoint, 0);
    double largest = 0, effect = 0, effect_of_zeros = 0;
    for (size_t i = 0; i < n; i++) {
        double lambda = 0;
        for (size_t lane = 0; lane < width; lane++)
            if (!(fabs(block[i * width + lane]) <= lambda)) lambda = fabs(block[i * width + lane]);
        if (!(lambda <= largest)) largest = lambda;
        const double now = lambda * size_of_state(adjoint, i), most = lambda * adjoint->peaks[i];
        if (adjoint->peaks[i] > 0)
            effect = fmax(effect, fmin(most, fmax(now, 1)));
        else
            effect_of_zeros = fmax(effect_of_zeros, fmin(1, now));
    }
    if (largest == 0) return false;
    adjoint->effect = effect = fmax(effect > 0 ? effect : effect_of_zeros, 1e-150);
    for (int slot = TIME_SLOT; slot < run->sizes->first_argument; slot++) {
        const int row = adjoint->row_of[slot];
        if (row == NO_ROW) continue;
        const double reach =
            slot == TIME_SLOT ? adjoint->segment->time_reach : run->frame[slot]->reach;
        const double natural = (size_t)row < n ? largest : effect / reach;
        adjoint->atol[row] = fmin(fmax(adjoint->system.rtol * natural, 1e-250), 1e250);
    }
    follow_states(adjoint);
    return true;
}
