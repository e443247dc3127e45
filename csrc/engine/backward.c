#include "backward.h"

#include <math.h>
#include <string.h>

#include "adjoint_system.h"
#include "discrete_adjoint.h"
#include "kernel.h"
#include "time_shift.h"

/* Steps this short beside the clock go on with a new one, since the old one's rounding would blur
 * the model's time. */
static const double SHORTEST_STEP = 1e-7;
enum { MOST_STEPS_AT_REST = 20 };
static const double VANISHING_SHARE = 0.1;

void close_adjoint_lanes(Run *run, const Jet *jet) {
    add_outer(run->hessian, run->tape.width, jet->lanes, run->tape.width, jet->adjoint,
              run->tape.width);
}

static void add_row(double *to, const double *from, size_t width) {
    for (size_t lane = 0; lane < width; lane++) to[lane] += from[lane];
}

static void take_in_sample(const Run *run, const Sample *sample, double *block, size_t width) {
    for (size_t i = 0; i < (size_t)run->sizes->n_states; i++) {
        const Jet *state = sample->states[i];
        if (state) add_row(block + i * width, state->adjoint, width);
    }
}

/* From the segment's clock `origin` back to `end`. */
static void integrate(Run *run, AdjointSystem *adjoint, double *block, double origin, double end) {
    Stepper *stepper = run->evaluation->workspace->stepper;
    const Segment *segment = adjoint->segment;
    run->n_steps = 0;
    end = fmax(end, adjoint->earliest);
    while (origin > end && adjoint_system_start(adjoint, block, origin)) {
        const double time = segment->start_time + origin;
        /* Near a singular start, every decade of the clock counts. */
        const double stop = segment->starts_singular ? fmax(end, SHORTEST_STEP * origin) : end;
        const double length = origin - stop;
        run_start_stepper(run, &adjoint->system, block, length, time);
        double s = 0;
        for (bool needs_new_clock = false; s < length && !needs_new_clock;) {
            const double before = s;
            const Status status = run_try_step(run, time - before, &s);
            if (status != SUCCEEDED) run_fail(run, status, time - before, NO_STATE);
            needs_new_clock =
                stepper_is_crawling(stepper, SHORTEST_STEP) && length - s > s - before;
        }
        memcpy(block, stepper_solution(stepper), system_length(&adjoint->system) * sizeof(double));
        if (origin - s == origin && s < length) run_fail(run, FAILED_STEP_SIZE, time, NO_STATE);
        origin = s < length ? origin - s : stop;
    }
}

static void integrate_adjoint_equations(Run *run, const Segment *segment) {
    const size_t width = run->tape.second_order ? run->tape.width : 1;
    AdjointSystem adjoint;
    adjoint_system_init(&adjoint, run, segment, width);
    double *block = TAKE(run->scratch, double, system_length(&adjoint.system));

    const bool starts_fast = adjoint.row_of[TIME_SLOT] != NO_ROW;
    double shift_effect = 0;
    for (const Sample *sample = segment->last_sample; sample; sample = sample->earlier) {
        if (starts_fast) shift_effect += time_shift_effect(&adjoint, sample);
        take_in_sample(run, sample, block, width);
        integrate(run, &adjoint, block, sample->s, sample->earlier ? sample->earlier->s : 0);
    }
    if (starts_fast) project_on_time_shift(&adjoint, block, shift_effect);

    for (int slot = FIRST_STATE; slot < run->sizes->first_argument; slot++) {
        const int row = adjoint.row_of[slot];
        Jet *input =
            slot < run->sizes->first_constant ? segment->start_states[row] : run->frame[slot];
        if (row != NO_ROW && jet_is_active(input))
            add_row(input->adjoint, block + (size_t)row * width, width);
    }
}

static bool has_vanishing_parameter(const Run *run) {
    const Request *request = run->evaluation->request;
    for (size_t k = 0; k < run->n_dynamic; k++) {
        const int32_t p = run->free_parameters[k];
        if (fabs(request->parameters[p]) < VANISHING_SHARE * fabs(request->units[p])) return true;
    }
    return false;
}

/* Where the states and their sensitivities rest, second derivatives may still move, as they do if
 * two parameters of 0 multiply each other. At a singularity, they are more singular than the steps
 * allow for. */
static bool do_steps_suit(const Run *run, const Segment *segment) {
    const SensitivityMethod method = run->evaluation->request->method;
    if (method == METHOD_ADJOINT) return run->n_dynamic > 0;
    return method == METHOD_FORWARD_ADJOINT && !segment->is_singular &&
           (segment->path.n_nodes > MOST_STEPS_AT_REST || !has_vanishing_parameter(run));
}

static void reverse_segment(Run *run, Segment *segment) {
    segment_recall(run, segment);
    const ArenaMark mark = arena_mark(run->scratch);
    if (do_steps_suit(run, segment))
        reverse_forward_steps(run, segment);
    else
        integrate_adjoint_equations(run, segment);
    path_drop(&run->evaluation->workspace->trajectory, &segment->path);
    arena_release(run->scratch, mark);
}

void backward_pass(Run *run) {
    run->evaluation->report->backward = true;
    run->objective->adjoint[0] = 1;
    load_constants(run);
    for (Segment *segment = run->segment; segment; segment = segment->earlier) {
        tape_reverse(&run->tape, segment->tape_position);
        reverse_segment(run, segment);
    }
    tape_reverse(&run->tape, NULL);
    run->evaluation->report->backward = false;
}
