#include "switches.h"

#include <string.h>

#include "kernel.h"
#include "regions.h"
#include "sensitivity_jump.h"

static double level_time(const Run *run, int k, double level) {
    const Range knots = run->tables->switches[k].knots;
    if (range_length(knots)) {
        if (!(level >= 0 && level < range_length(knots))) return INFINITY;
        level = run->tables->knots[knots.begin + (int)level];
    }
    return (level - run->switches[k].intercept) / run->switches[k].slope;
}

/* For a position in a table, a function of `g` that is j at the knot j. Otherwise `g` itself. */
static double among_knots(const Run *run, int k, double g) {
    const int n = range_length(run->tables->switches[k].knots);
    const double *knots = run->tables->knots + run->tables->switches[k].knots.begin;
    if (!n || isnan(g)) return g;
    if (g < knots[0] || g > knots[n - 1]) return g < knots[0] ? -0.25 : n - 0.75;
    int below = 0;
    for (int above = n - 1; above - below > 1;) {
        const int middle = (below + above) / 2;
        *(knots[middle] <= g ? &below : &above) = middle;
    }
    return below + (g - knots[below]) / (knots[below + 1] - knots[below]);
}

/* Gives all root functions. A timed one is read off its line, and set on a level if the time is
 * that of the crossing, so that rounding cannot part the two. */
static const double *read_roots(Run *run, double *g) {
    const Evaluation *e = run->evaluation;
    const Tables *tables = run->tables;
    const int n = run->sizes->n_switches;
    memcpy(g, kernel_values(run, ROOTS_KERNEL), (size_t)n * sizeof(double));
    for (int k = 0; run->sizes->n_knots && k < n; k++) g[k] = among_knots(run, k, g[k]);

    e->v[TIME_SLOT] = 0;
    tables->code->kernels[ROOTS_KERNEL].jacobian(e->v, e->outputs, e->jacobian, e->work);
    const Range jacobian = tables->kernels[ROOTS_KERNEL].jacobian;
    EACH(i, jacobian) {
        const int k = tables->jacobian[i].output;
        if (tables->jacobian[i].slot != TIME_SLOT || !tables->switches[k].timed) continue;
        SwitchState *state = &run->switches[k];
        state->intercept = e->outputs[k];
        state->slope = e->jacobian[i - jacobian.begin];
        if (!isnormal(state->slope) || !isfinite(state->intercept)) {
            state->slope = 0;
            continue;
        }
        g[k] = among_knots(run, k, state->intercept + state->slope * run->time);
        const double level = tables->switches[k].staircase ? round(g[k]) : 0;
        if (same_instant(level_time(run, k, level), run->time)) g[k] = level;
    }
    return g;
}

static void follow_triggers(Run *run) {
    const double *holds = kernel_values(run, TRIGGERS_KERNEL);
    for (int k = 0; k < run->sizes->n_events; k++)
        if (run->triggers[k].holds != (holds[k] != 0))
            run->triggers[k] = (TriggerState){holds[k] != 0, run->offset};
}

void switches_start(Run *run) {
    const int n = run->sizes->n_switches;
    const ArenaMark mark = arena_mark(run->scratch);
    double *g = TAKE(run->scratch, double, n), *values = switch_values(run);
    memset(values, 0, (size_t)n * sizeof(double));
    /* A root function may hold earlier switches. Each pass settles one more depth of them. */
    for (bool changed = n > 0; changed;) {
        changed = false;
        read_roots(run, g);
        for (int k = 0; k < n; k++) {
            double region = region_of(run->tables->switches[k], g[k]);
            /* A switch time at the very start is crossed like any other, for its derivatives. */
            if (is_level(region)) region = next_region(region, -run->switches[k].slope);
            changed |= !same_value(values[k], region);
            values[k] = region;
        }
    }
    arena_release(run->scratch, mark);
}

void switches_begin_instant(Run *run) {
    const ArenaMark mark = arena_mark(run->scratch);
    const double *g = read_roots(run, TAKE(run->scratch, double, run->sizes->n_switches));
    EACH(i, run->period->switches) {
        const int k = run->tables->indices[i];
        SwitchState *state = &run->switches[k];
        state->g = g[k];
        /* One that drifts off its level does so at once, and when whatever set it moving does. Its
         * root function is too flat there to tell. */
        state->located = state->arriving && is_level(switch_values(run)[k]);
        state->offset = run->latest_offset;
        if (state->slope == 0) continue;
        state->level = next_region(switch_values(run)[k], state->slope);
        state->arriving = is_level(state->level) && g[k] == state->level;
    }
    for (int k = 0; k < run->sizes->n_events; k++) run->triggers[k].offset = NULL;
    follow_triggers(run);
    arena_release(run->scratch, mark);
}

static void shift_to_crossing(Run *run, int k) {
    SwitchState *state = &run->switches[k];
    if (state->located) {
        shift_to(run, state->offset);
        return;
    }
    shift_to_root(run, k);
    state->located = true;
    state->offset = run->offset;
}

static void set_latch(Run *run, int k, bool is_set) {
    switch_values(run)[run->tables->switches[k].latch] = is_set;
}

static void flip(Run *run, int k, double region, double *g) {
    if (same_value(switch_values(run)[k], region)) return;
    const Switch kind = run->tables->switches[k];
    switch_values(run)[k] = region;
    run->switches[k].has_flipped = true;
    if (kind.latch != NO_SWITCH) set_latch(run, k, false);
    if (kind.guards == NO_SWITCH) {
        run->last_flipped = k;
    } else if (is_sliding(run, kind.guards)) {
        const bool is_upper = k == run->tables->switches[kind.guards].latch + 1;
        if (is_upper ? !(region < 0) : !(region >= 0))
            flip(run, kind.guards, is_upper ? 0.5 : -0.5, g);
    }
    follow_triggers(run);
    read_roots(run, g);
}

static void depart(Run *run, int k, double *g) {
    const Switch kind = run->tables->switches[k];
    if (is_sliding(run, k)) return;
    if (kind.latch != NO_SWITCH && g[kind.latch + 1] < 0 && g[kind.latch + 2] >= 0) {
        shift_to_crossing(run, k);
        set_latch(run, k, true);
        read_roots(run, g);
        return;
    }
    const double level = switch_values(run)[k];
    const double beyond =
        g[k] != level ? region_of(kind, g[k])
                      : next_region(level, kind.timed ? run->switches[k].slope : root_rate(run, k));
    if (beyond == level) return;
    shift_to_crossing(run, k);
    flip(run, k, beyond, g);
}

static void update_switch(Run *run, int k, Phase phase, double *g) {
    SwitchState *state = &run->switches[k];
    if (!same_value(g[k], state->g)) {
        /* An event or an inner switch made it jump, at the offset where the frame is. */
        state->g = g[k];
        state->located = false;
        flip(run, k, region_of(run->tables->switches[k], g[k]), g);
    } else if (state->arriving) {
        shift_to_crossing(run, k);
        flip(run, k, state->level, g);
    }
    state->arriving = false;
    if (phase == DEPARTURE && is_level(switch_values(run)[k])) depart(run, k, g);
}

void switches_update(Run *run, Phase phase) {
    const ArenaMark mark = arena_mark(run->scratch);
    double *g = TAKE(run->scratch, double, run->sizes->n_switches);
    read_roots(run, g);
    /* One pass is enough unless a switch starts or stops sliding, which earlier ones may feel. */
    bool jumped = true;
    for (int pass = 0; jumped && pass <= run->sizes->n_switches; pass++) {
        EACH(i, run->period->switches) update_switch(run, run->tables->indices[i], phase, g);
        jumped = false;
        EACH(i, run->period->switches) {
            const int k = run->tables->indices[i];
            jumped |= !same_value(g[k], run->switches[k].g);
        }
    }
    arena_release(run->scratch, mark);
}

static double next_time(const Run *run, int k) {
    const double slope = run->switches[k].slope, level = next_region(switch_values(run)[k], slope);
    const bool arrives = slope != 0 && (run->tables->switches[k].staircase || level == 0);
    return arrives ? level_time(run, k, level) : INFINITY;
}

double switches_next_time(const Run *run) {
    double earliest = INFINITY;
    EACH(i, run->period->switches)
        earliest = fmin(earliest, next_time(run, run->tables->indices[i]));
    return earliest;
}

bool switches_await_first_flip(const Run *run) {
    EACH(i, run->period->switches) {
        const int k = run->tables->indices[i];
        const bool recurs =
            run->switches[k].has_flipped && !range_length(run->tables->switches[k].knots);
        if (!recurs && isfinite(next_time(run, k))) return true;
    }
    return false;
}

void switches_forget_flips(Run *run) {
    for (int k = 0; k < run->sizes->n_switches; k++) run->switches[k].has_flipped = false;
}
