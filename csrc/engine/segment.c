#include "segment.h"

#include <string.h>

#include "forward.h"
#include "likelihood.h"
#include "root_scan.h"
#include "steady_state.h"

/* Each checkpoint restarts the integrator at first order, so they are at least this far apart. */
enum { LEAST_STEPS_PER_CHECKPOINT = 100 };

static Trajectory *trajectory_of(const Run *run) { return &run->evaluation->workspace->trajectory; }

static bool is_trajectory_full(const Run *run) {
    return trajectory_of(run)->used * sizeof(double) > run->evaluation->request->trajectory_bytes;
}

static void keep_node(Run *run, Segment *segment, double s, int order, const double *block) {
    if (!path_append(trajectory_of(run), &segment->path, s, order, block))
        run_fail(run, FAILED_MEMORY, segment->start_time + s, 0);
}

static void begin_path(Run *run, Segment *segment, const Forward *forward, const double *block) {
    segment->path = path_begin(trajectory_of(run), system_length(&forward->system));
    keep_node(run, segment, 0, 0, block);
}

static void keep_step(Run *run, Segment *segment, double s) {
    const Stepper *stepper = run->evaluation->workspace->stepper;
    keep_node(run, segment, s, stepper_order(stepper), stepper_solution(stepper));
}

static Segment *record_segment(Run *run, double horizon) {
    const size_t n = (size_t)run->sizes->n_states, n_switches = (size_t)run->sizes->n_switches;
    Arena *arena = run->tape.arena;
    Segment *segment = TAKE(arena, Segment, 1);
    *segment = (Segment){
        .earlier = run->segment,
        .tape_position = run->tape.last,
        .start_time = run->time,
        .horizon = horizon,
        .start_states = memcpy(TAKE(arena, Jet *, n), run->frame + FIRST_STATE, n * sizeof(Jet *)),
        .switches = memcpy(TAKE(arena, double, n_switches), switch_values(run),
                           n_switches * sizeof(double)),
    };
    if (is_trajectory_full(run)) trajectory_clear(trajectory_of(run));
    return run->segment = segment;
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

/* Unless a tape refers to them, one set of jets serves every measurement and the end. */
static void sample_states(Run *run, const Forward *forward, Segment *segment, double s, bool all) {
    const double *block = stepper_interpolate(run->evaluation->workspace->stepper, s);
    Jet **states = run->frame + FIRST_STATE,
        **recorded = segment ? record_sample(run, segment, s) : NULL;
    const Range chosen = all ? (Range){0, run->sizes->n_states} : run->sizes->observed_states;
    EACH(i, chosen) {
        const int state = all ? i : run->tables->indices[i];
        if (recorded) states[state] = recorded[state] = new_state(run, forward);
        forward_unpack(forward, block, (size_t)state, states[state]);
    }
}

/* A measurement at the instant that ends the segment waits for what happens there. */
static void measure_until(Run *run, const Forward *forward, Segment *segment, double s,
                          double end_time) {
    for (double time; (time = next_measurement_time(run)) - forward->start_time <= s;) {
        if (same_instant(time, end_time)) return;
        run->frame[TIME_SLOT]->value = time;
        sample_states(run, forward, segment, time - forward->start_time, false);
        measure(run);
    }
}

bool segment_integrate(Run *run, double stop) {
    const double start = run->time, horizon = stop - start;
    const ArenaMark mark = arena_mark(run->scratch);
    Forward forward;
    forward_init(&forward, run, start);
    const double *block = forward_pack(&forward, run->frame + FIRST_STATE);
    RootScan scan = root_scan_new(run, &forward);
    RestWatch watch = isinf(stop) ? rest_watch_new(&forward, block) : (RestWatch){0};
    Segment *segment = run->tape.records && forward.active ? record_segment(run, horizon) : NULL;
    if (segment)
        begin_path(run, segment, &forward, block);
    else
        for (int i = 0; i < run->sizes->n_states; i++)
            run->frame[FIRST_STATE + i] = new_state(run, &forward);
    run->frame[TIME_SLOT] = jet_new(&run->tape, start);

    forward.system.first_step = step_at_start(run, horizon);
    run_start_stepper(run, &forward.system, block, horizon, start);
    double s = 0;
    bool at_rest = false;
    for (bool ended = false; !ended;) {
        s = run_step(run, start + s);
        if (segment) keep_step(run, segment, s);
        const bool switches = root_scan(&scan, &s);
        measure_until(run, &forward, segment, s, switches ? start + s : stop);
        at_rest = isinf(stop) && !switches &&
                  is_at_rest(&watch, s, stepper_solution(run->evaluation->workspace->stepper));
        const bool needs_checkpoint = segment &&
                                      segment->path.n_nodes > LEAST_STEPS_PER_CHECKPOINT &&
                                      is_trajectory_full(run);
        ended = switches || at_rest || s >= horizon || needs_checkpoint;
    }
    sample_states(run, &forward, segment, s, true);
    run->frame[TIME_SLOT]->value = run->time = s >= horizon ? stop : start + s;
    arena_release(run->scratch, mark);
    return at_rest;
}

void segment_recall(Run *run, Segment *segment) {
    memcpy(switch_values(run), segment->switches, (size_t)run->sizes->n_switches * sizeof(double));
    if (segment->path.generation == trajectory_of(run)->generation) return;

    const ArenaMark mark = arena_mark(run->scratch);
    Forward forward;
    forward_init(&forward, run, segment->start_time);
    const double *block = forward_pack(&forward, segment->start_states);
    trajectory_clear(trajectory_of(run));
    begin_path(run, segment, &forward, block);
    forward.system.first_step = step_at_start(run, segment->horizon);
    run_start_stepper(run, &forward.system, block, segment->horizon, segment->start_time);
    for (double s = 0; s < segment->last_sample->s;) {
        run->n_steps = 0; /* these steps passed the limit the first time */
        s = run_step(run, segment->start_time + s);
        keep_step(run, segment, s);
    }
    arena_release(run->scratch, mark);
}
