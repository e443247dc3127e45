#include "flow.h"

#include <string.h>

#include "forward.h"
#include "likelihood.h"
#include "rest.h"
#include "root_scan.h"

/* Each checkpoint restarts the integrator at first order, so they are at least this far apart. */
enum { LEAST_STEPS_PER_CHECKPOINT = 100 };

static Trajectory *trajectory_of(const Run *run) { return &run->evaluation->workspace->trajectory; }

static bool is_trajectory_full(const Run *run) {
    return trajectory_of(run)->used * sizeof(double) > run->evaluation->request->trajectory_bytes;
}

static void keep_node(Run *run, Flow *flow, double s, int order, const double *block) {
    if (!path_append(trajectory_of(run), &flow->path, s, order, block))
        run_fail(run, FAILED_MEMORY, flow->start_time + s, 0);
}

static void begin_path(Run *run, Flow *flow, const Forward *forward, const double *block) {
    flow->path = path_begin(trajectory_of(run), system_length(&forward->system));
    keep_node(run, flow, 0, 0, block);
}

static void keep_step(Run *run, Flow *flow, double s) {
    const Stepper *stepper = run->evaluation->workspace->stepper;
    keep_node(run, flow, s, stepper_order(stepper), stepper_solution(stepper));
}

static Flow *record_flow(Run *run, double horizon) {
    const size_t n = (size_t)run->sizes->n_states, n_switches = (size_t)run->sizes->n_switches;
    Arena *arena = run->tape.arena;
    Flow *flow = TAKE(arena, Flow, 1);
    *flow = (Flow){
        .earlier = run->flow,
        .tape_position = run->tape.last,
        .start_time = run->time,
        .horizon = horizon,
        .start_states = memcpy(TAKE(arena, Jet *, n), run->frame + FIRST_STATE, n * sizeof(Jet *)),
        .switches = memcpy(TAKE(arena, double, n_switches), switch_values(run),
                           n_switches * sizeof(double)),
    };
    if (is_trajectory_full(run)) trajectory_clear(trajectory_of(run));
    return run->flow = flow;
}

static Jet *new_state(Run *run, const Forward *forward) {
    return forward->active ? jet_new_active(&run->tape, 0) : jet_new(&run->tape, 0);
}

static Jet **record_sample(Run *run, Flow *flow, double s) {
    Sample *sample = TAKE(run->tape.arena, Sample, 1);
    *sample = (Sample){flow->last_sample, s, TAKE(run->tape.arena, Jet *, run->sizes->n_states)};
    flow->last_sample = sample;
    return sample->states;
}

/* Unless a tape refers to them, one set of jets serves every measurement and the end. */
static void sample_states(Run *run, const Forward *forward, Flow *flow, double s, bool all) {
    const double *block = stepper_interpolate(run->evaluation->workspace->stepper, s);
    Jet **states = run->frame + FIRST_STATE, **recorded = flow ? record_sample(run, flow, s) : NULL;
    const Range chosen = all ? (Range){0, run->sizes->n_states} : run->sizes->observed_states;
    EACH(i, chosen) {
        const int state = all ? i : run->tables->indices[i];
        if (recorded) states[state] = recorded[state] = new_state(run, forward);
        forward_unpack(forward, block, (size_t)state, states[state]);
    }
}

/* A measurement at the instant that ends the flow waits for what happens there. */
static void measure_until(Run *run, const Forward *forward, Flow *flow, double s, double end_time) {
    for (double time; (time = next_measurement_time(run)) - forward->start_time <= s;) {
        if (same_instant(time, end_time)) return;
        run->frame[TIME_SLOT]->value = time;
        sample_states(run, forward, flow, time - forward->start_time, false);
        measure(run);
    }
}

bool flow_advance(Run *run, double stop) {
    const double start = run->time, horizon = stop - start;
    const ArenaMark mark = arena_mark(run->scratch);
    Forward forward;
    forward_init(&forward, run, start);
    const double *block = forward_pack(&forward, run->frame + FIRST_STATE);
    RootScan scan = root_scan_new(run, &forward);
    RestWatch watch = isinf(stop) ? rest_watch_new(&forward, block) : (RestWatch){0};
    Flow *flow = run->tape.records && forward.active ? record_flow(run, horizon) : NULL;
    if (flow)
        begin_path(run, flow, &forward, block);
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
        if (flow) keep_step(run, flow, s);
        const bool switches = root_scan(&scan, &s);
        measure_until(run, &forward, flow, s, switches ? start + s : stop);
        at_rest = isinf(stop) && !switches &&
                  is_at_rest(&watch, s, stepper_solution(run->evaluation->workspace->stepper));
        const bool needs_checkpoint =
            flow && flow->path.n_nodes > LEAST_STEPS_PER_CHECKPOINT && is_trajectory_full(run);
        ended = switches || at_rest || s >= horizon || needs_checkpoint;
    }
    sample_states(run, &forward, flow, s, true);
    run->frame[TIME_SLOT]->value = run->time = s >= horizon ? stop : start + s;
    arena_release(run->scratch, mark);
    return at_rest;
}

void flow_recall(Run *run, Flow *flow) {
    memcpy(switch_values(run), flow->switches, (size_t)run->sizes->n_switches * sizeof(double));
    if (flow->path.generation == trajectory_of(run)->generation) return;

    const ArenaMark mark = arena_mark(run->scratch);
    Forward forward;
    forward_init(&forward, run, flow->start_time);
    const double *block = forward_pack(&forward, flow->start_states);
    trajectory_clear(trajectory_of(run));
    begin_path(run, flow, &forward, block);
    forward.system.first_step = step_at_start(run, flow->horizon);
    run_start_stepper(run, &forward.system, block, flow->horizon, flow->start_time);
    for (double s = 0; s < flow->last_sample->s;) {
        run->n_steps = 0; /* these steps passed the limit the first time */
        s = run_step(run, flow->start_time + s);
        keep_step(run, flow, s);
    }
    arena_release(run->scratch, mark);
}
