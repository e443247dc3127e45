#include "timeline.h"

#include <string.h>

#include "events.h"
#include "likelihood.h"
#include "segment.h"
#include "steady_newton.h"

/* This many segments in a row, each shorter than this share of the time since the period began,
 * mean that the rates push a state back across a switch from both sides. */
enum { MOST_SHORT_FLOWS = 200 };
static const double SHORT_FLOW = 1e-10;

static bool has_instants(const Run *run) {
    return range_length(run->period->switches) || run->sizes->n_events;
}

static void arrive(Run *run) {
    if (has_instants(run)) {
        switches_begin_instant(run);
        events_resolve(run, ARRIVAL);
    }
    while (next_measurement_time(run) <= run->time ||
           same_instant(next_measurement_time(run), run->time))
        measure(run);
}

/* From an instant that has had its arrival to `end`, or to rest if that is infinite. The instant
 * at the end is left to the caller. */
static void advance(Run *run, double end) {
    const double begin = run->time;
    for (int n_short = 0;;) {
        const double start = run->time;
        double stop = end;
        if (has_instants(run)) {
            events_resolve(run, DEPARTURE);
            const double next = fmin(switches_next_time(run), events_next_time(run));
            if (next < end && !same_instant(next, end)) stop = next;
        }
        if (segment_integrate(run, stop) || run->time == end) return;
        const double length = run->time - start;
        n_short =
            length > SHORT_FLOW * (isinf(end) ? run->time - begin : end - begin) ? 0 : n_short + 1;
        if (n_short > MOST_SHORT_FLOWS) run_fail(run, FAILED_CHATTER, run->time, 0);
        arrive(run);
    }
}

static void *copy_of(Run *run, const void *source, int count, size_t size) {
    return memcpy(arena_take(run->tape.arena, (size_t)count, size), source, (size_t)count * size);
}

/* The states alone are integrated to rest, which tells which root the dynamics reach. Newton's
 * method then gives that root's derivatives. If it cannot, they are integrated too. */
static void settle(Run *run) {
    /* Events change the conserved sums, and a driven system need not rest at a root. */
    if (run->sizes->n_events || run->period->uses_time) {
        advance(run, INFINITY);
        return;
    }
    const Sizes *sizes = run->sizes;
    const double time = run->time;
    Jet **frame = copy_of(run, run->frame, sizes->first_constant, sizeof(Jet *));
    double *values = copy_of(run, switch_values(run), sizes->n_switches, sizeof(double));
    SwitchState *switches = copy_of(run, run->switches, sizes->n_switches, sizeof(SwitchState));

    run->tape.suspended = true;
    advance(run, INFINITY);
    run->tape.suspended = false;
    if (refine_steady_state(run, frame + FIRST_STATE) ||
        run->evaluation->request->method == METHOD_VALUE)
        return;

    run->time = time;
    run->n_steps = 0;
    run->switches = switches;
    memcpy(run->frame, frame, (size_t)sizes->first_constant * sizeof(Jet *));
    memcpy(switch_values(run), values, (size_t)sizes->n_switches * sizeof(double));
    advance(run, INFINITY);
}

void timeline_run(Run *run, double end) {
    switches_start(run);
    arrive(run);
    if (end > run->time && !same_instant(end, run->time)) {
        advance(run, end);
        /* What happens at the start of the next period belongs to that period. */
        if (!range_length(run->period->children)) arrive(run);
    }
    if (run->period->equilibrates) settle(run);
    while (run->next_measurement < run->period->measurements.end) measure(run);
}
