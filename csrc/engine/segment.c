#include "segment.h"

#include <string.h>

#include "forward.h"
#include "likelihood.h"
#include "root_scan.h"
#include "steady_state.h"
#include "thin_layers.h"
#include "tolerance_checks.h"

/* Each checkpoint restarts the integrator at first order, so they are at least this far apart. */
enum { LEAST_STEPS_PER_CHECKPOINT = 100 };
/* A step this short beside the clock goes on with a new one, which resolves eleven more decades.
 * A state that runs out may need several in a row. None would help one that blows up. */
static const double SHORTEST_STEP = 1e-11;
enum { MOST_NEW_CLOCKS = 4 };

static Trajectory *trajectory_of(const Run *run) { return &run->evaluation->workspace->trajectory; }

static Stepper *stepper_of(const Run *run) { return run->evaluation->workspace->stepper; }

static bool is_trajectory_full(const Run *run) {
    return trajectory_of(run)->used * sizeof(double) > run->evaluation->request->trajectory_bytes;
}

static void keep_node(Run *run, Segment *segment, double s, int order, const double *block) {
    if (!path_append(trajectory_of(run), &segment->path, s, order, block))
        run_fail(run, FAILED_MEMORY, segment->start_time + s, 0);
}

static Segment *record_segment(Run *run, double horizon) {
    const int n = run->sizes->n_states;
    Arena *arena = run->tape.arena;
    Segment *segment = TAKE(arena, Segment, 1);
    *segment = (Segment){
        .earlier = run->segment,
        .tape_position = run->tape.last,
        .start_time = run->time,
        .horizon = horizon,
        .start_states = COPY(arena, run->frame + FIRST_STATE, n),
        .switches = COPY(arena, switch_values(run), run->sizes->n_switches),
        .start_peaks = COPY(arena, run->tolerances->peak, n),
        .frozen = run->frozen,
        .time_reach = run->latest_offset ? run->latest_offset->reach : 0,
    };
    if (is_trajectory_full(run)) trajectory_clear(trajectory_of(run));
    return run->segment = segment;
}

static void start(Run *run, Forward *forward, Segment *segment, const double *block,
                  double horizon) {
    forward_start(forward, block, horizon);
    run_start_stepper(run, &forward->system, block, horizon, forward->start_time);
    if (!segment) return;
    segment->is_singular = segment->starts_singular = forward->system.starts_singular;
    segment->path = path_begin(trajectory_of(run), system_length(&forward->system));
    keep_node(run, segment, 0, 0, block);
}

/* Fails the run, and names the state that is most likely at fault. */
static _Noreturn void blame_state(Run *run, Forward *forward, Status status, double s) {
    const double *block = stepper_solution(stepper_of(run));
    const Suspect suspect = forward_suspect(forward, block, s);
    run->evaluation->report->state_value = block[suspect.state * forward->system.width];
    if (suspect.is_growing)
        status = FAILED_BLOW_UP;
    else if (suspect.is_nonfinite)
        status = FAILED_RHS;
    run_fail(run, status, forward->start_time + s, (int)suspect.state);
}

static double step(Run *run, Forward *forward, Segment *segment, double s) {
    double reached;
    const Status status = run_try_step(run, forward->start_time + s, &reached);
    if (status != SUCCEEDED) blame_state(run, forward, status, s);
    const double *block = stepper_solution(stepper_of(run));
    forward_follow(forward, block);
    if (!segment) return reached;
    segment->is_singular |= forward->rhs.outside_domain;
    keep_node(run, segment, reached, stepper_order(stepper_of(run)), block);
    return reached;
}

static bool needs_new_clock(Run *run, Forward *forward, double s) {
    if (!stepper_is_crawling(stepper_of(run), SHORTEST_STEP)) return false;
    if (forward_suspect(forward, stepper_solution(stepper_of(run)), s).is_growing) return false;
    if (s > 1e3 * SHORTEST_STEP * fabs(forward->start_time)) run->n_new_clocks = 0;
    if (++run->n_new_clocks > MOST_NEW_CLOCKS) blame_state(run, forward, FAILED_STEP_SIZE, s);
    return true;
}

static Jet *new_state(Run *run, const Forward *forward) {
    return forward->active ? jet_new_active(&run->tape, 0) : jet_new(&run->tape, 0);
}

static Jet **record_sample(Run *run, Segment *segment, double s) {
    Sample *sample = TAKE(run->tape.arena, Sample, 1);
    *sample = (Sample){segment->last_sample, s, TAKE(run->tape.arena, Jet *, run->sizes->n_states)};
    segment->last_sample = sample;
    return sample->states;
}

/* Unless a tape refers to them, one set of jets serves every measurement and the end. Gives the
 * block at `s`. */
static const double *sample_states(Run *run, const Forward *forward, Segment *segment, double s,
                                   bool all) {
    const double *block = stepper_interpolate(stepper_of(run), s);
    Jet **states = run->frame + FIRST_STATE;
    Jet **recorded = segment ? record_sample(run, segment, s) : NULL;
    const Range chosen = all ? (Range){0, run->sizes->n_states} : run->sizes->observed_states;
    EACH(i, chosen) {
        const int state = all ? i : run->tables->indices[i];
        if (recorded) states[state] = recorded[state] = new_state(run, forward);
        forward_unpack(forward, block, (size_t)state, states[state]);
    }
    return block;
}

/* A measurement at the instant that ends the segment waits for what happens there. */
static void measure_until(Run *run, const Forward *forward, Segment *segment, double s,
                          double end_time) {
    for (double time; (time = next_measurement_time(run)) - forward->start_time <= s;) {
        if (same_instant(time, end_time)) return;
        run->frame[TIME_SLOT]->value = time;
        const double *block =
            sample_states(run, forward, segment, time - forward->start_time, false);
        check_measurements(run, block, forward->system.width);
        measure(run);
    }
}

bool segment_integrate(Run *run, double stop, SteadyStateWatch *watch) {
    const double start_time = run->time, horizon = stop - start_time;
    tolerances_guess(run, horizon);
    const ArenaMark mark = arena_mark(run->scratch);
    Forward forward;
    forward_init(&forward, run, start_time);
    const double *block = forward_pack(&forward, run->frame + FIRST_STATE);
    RootScan scan = root_scan_new(run, &forward);
    if (watch) watch_begin_segment(watch, &forward, block, stop);
    Segment *segment = run->tape.records && forward.active ? record_segment(run, horizon) : NULL;
    for (int i = 0; !segment && i < run->sizes->n_states; i++)
        run->frame[FIRST_STATE + i] = new_state(run, &forward);
    run->frame[TIME_SLOT] = jet_new(&run->tape, start_time);

    start(run, &forward, segment, block, horizon);
    double s = 0;
    bool is_steady = false;
    double *decay = run->tape.second_order && forward.n_lanes
                        ? TAKE(run->scratch, double, run->sizes->n_states)
                        : NULL;
    for (bool ended = false; !ended;) {
        const double before = s, reached = s = step(run, &forward, segment, s);
        const bool switches = root_scan(&scan, &s);
        if (before > 0 || !switches) run->latest_offset = NULL;
        measure_until(run, &forward, segment, s, switches ? start_time + s : stop);
        block = stepper_solution(stepper_of(run));
        if (decay && !switches) watch_for_thin_layer(&forward, block, s, reached - before, decay);
        is_steady = watch && !switches && watch_step(watch, &forward, s, block);
        ended = switches || is_steady || s >= horizon;
        /* Beyond a switch, the step's end is no part of the solution. */
        if (switches) block = stepper_interpolate(stepper_of(run), s);
        check_step(run, block, forward.system.width, start_time + s, reached - before,
                   switches || is_steady || (ended && !range_length(run->period->switches)));
        const bool needs_checkpoint = segment &&
                                      segment->path.n_nodes > LEAST_STEPS_PER_CHECKPOINT &&
                                      is_trajectory_full(run);
        ended = ended || needs_checkpoint || needs_new_clock(run, &forward, s);
    }
    sample_states(run, &forward, segment, s, true);
    if (segment) segment->atol = COPY(run->tape.arena, run->tolerances->atol, run->sizes->n_states);
    run->frame[TIME_SLOT]->value = run->time = s >= horizon ? stop : start_time + s;
    arena_release(run->scratch, mark);
    return is_steady;
}

static void integrate_again(Run *run, Segment *segment) {
    const ArenaMark mark = arena_mark(run->scratch);
    Forward forward;
    tolerances_rewind(run, segment->start_peaks);
    forward_init(&forward, run, segment->start_time);
    const double *block = forward_pack(&forward, segment->start_states);
    trajectory_clear(trajectory_of(run));
    start(run, &forward, segment, block, segment->horizon);
    for (double s = 0; s < segment->last_sample->s;) {
        run->n_steps = 0; /* these steps passed the limit the first time */
        s = step(run, &forward, segment, s);
    }
    arena_release(run->scratch, mark);
}

void segment_recall(Run *run, Segment *segment) {
    memcpy(switch_values(run), segment->switches, (size_t)run->sizes->n_switches * sizeof(double));
    run->frozen = segment->frozen;
    if (segment->path.generation != trajectory_of(run)->generation) integrate_again(run, segment);
    memcpy(tolerance_slots(run), segment->atol, (size_t)run->sizes->n_states * sizeof(double));
}
