#include "timeline.h"

#include <string.h>

#include "events.h"
#include "likelihood.h"
#include "segment.h"
#include "steady_newton.h"
#include "steady_state.h"
#include "tolerance_checks.h"

/* This many segments in a row, each shorter than this share of the time since the period began,
 * mean that a switch is pushed back from both sides, and cannot slide. */
enum { MOST_SHORT_SEGMENTS = 200 };
static const double SHORT_SEGMENT = 1e-10;

static bool has_instants(const Run *run) {
    return range_length(run->period->switches) || run->sizes->n_events;
}

static void check_and_measure(Run *run) {
    check_measurements(run, NULL, 0);
    measure(run);
}

static void arrive(Run *run) {
    if (has_instants(run)) {
        switches_begin_instant(run);
        events_resolve(run, ARRIVAL);
    }
    while (next_measurement_time(run) <= run->time ||
           same_instant(next_measurement_time(run), run->time))
        check_and_measure(run);
}

/* From an instant that has had its arrival to `end`, or to the steady state if that is infinite.
 * The instant at the end is left to the caller. */
static void advance(Run *run, double end, SteadyStateWatch *watch) {
    const double begin = run->time;
    for (int n_short = 0;;) {
        const double start = run->time;
        double stop = end;
        if (has_instants(run)) {
            events_resolve(run, DEPARTURE);
            const double next = fmin(switches_next_time(run), events_next_time(run));
            if (next < end && !same_instant(next, end)) stop = next;
        }
        if (segment_integrate(run, stop, watch) || run->time == end) return;
        const double span = isinf(end) ? run->time - begin : end - begin;
        n_short = run->time - start > SHORT_SEGMENT * span ? 0 : n_short + 1;
        if (n_short > MOST_SHORT_SEGMENTS)
            run_fail(run, FAILED_CHATTER, run->time, run->last_flipped);
        arrive(run);
    }
}

static Jet **copy_of_frame(const Run *run) {
    return COPY(run->tape.arena, run->frame, run->sizes->first_constant);
}

static void advance_to_steady_state(Run *run) {
    SteadyStateWatch watch = {.run = run, .start_time = run->time};
    advance(run, INFINITY, &watch);
    if (!watch.root) return;
    Jet **reached = copy_of_frame(run);
    for (int i = 0; i < run->sizes->n_states; i++)
        run->frame[FIRST_STATE + i] = jet_new(&run->tape, watch.root[i]);
    if (!refine_steady_state(run, reached + FIRST_STATE))
        run_fail(run, FAILED_STEADY_STATE, run->time, 0);
}

/* The states alone are integrated to the steady state, which tells which root the dynamics reach.
 * Newton's method then gives that root's derivatives. If it cannot, they are integrated too. */
static void equilibrate(Run *run) {
    const Sizes *sizes = run->sizes;
    bool *frozen = TAKE(run->tape.arena, bool, sizes->n_states);
    EACH(k, run->period->frozen) frozen[run->tables->indices[k]] = true;
    run->frozen = frozen;
    /* A driven system need not end at a root. */
    if (run->period->uses_time) {
        advance_to_steady_state(run);
        return;
    }
    const double time = run->time;
    Jet **frame = copy_of_frame(run);
    double *values = COPY(run->tape.arena, switch_values(run), sizes->n_switches);
    SwitchState *switches = COPY(run->tape.arena, run->switches, sizes->n_switches);
    TriggerState *triggers = COPY(run->tape.arena, run->triggers, sizes->n_events);
    Agenda *agenda = agenda_new(run, run->agenda);
    const long n_happenings = run->agenda->n_happenings;

    run->tape.suspended = true;
    advance_to_steady_state(run);
    run->tape.suspended = false;
    /* Events change the conserved sums. */
    if (run->agenda->n_happenings == n_happenings && refine_steady_state(run, frame + FIRST_STATE))
        return;
    if (!run->parameters_move_states) return;

    run->time = time;
    run->n_steps = 0;
    run->switches = switches;
    run->triggers = triggers;
    run->agenda = agenda;
    memcpy(run->frame, frame, (size_t)sizes->first_constant * sizeof(Jet *));
    memcpy(switch_values(run), values, (size_t)sizes->n_switches * sizeof(double));
    advance_to_steady_state(run);
}

void timeline_run(Run *run, double end) {
    run_poll(run, run->time, (size_t)run->sizes->n_states * run->tape.width);
    switches_start(run);
    arrive(run);
    if (end > run->time && !same_instant(end, run->time)) {
        advance(run, end, NULL);
        /* What happens at the start of the next period belongs to that period. */
        if (!range_length(run->period->children)) arrive(run);
    }
    if (run->period->equilibrates) equilibrate(run);
    while (run->next_measurement < run->period->measurements.end) check_and_measure(run);
}
