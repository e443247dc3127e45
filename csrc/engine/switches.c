#include "switches.h"

#include <string.h>

#include "kernel.h"
#include "regions.h"
#include "sensitivity_jump.h"

static double level_time(const SwitchState *state, double level) {
    return (level - state->intercept) / state->slope;
}

/* Gives all root functions. A timed one is read off its line, and set on a level if the time is
 * that of the crossing, so that rounding cannot part the two. */
static const double *read_roots(Run *run, double *g) {
    const Evaluation *e = run->evaluation;
    const Tables *tables = run->tables;
    const int n = run->sizes->n_switches;
    memcpy(g, kernel_values(run, ROOTS_KERNEL), (size_t)n * sizeof(double));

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
        g[k] = state->intercept + state->slope * run->time;
        const double level = tables->switches[k].staircase ? round(g[k]) : 0;
        if (same_instant(level_time(state, level), run->time)) g[k] = level;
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
        state->located = false;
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

static void flip(Run *run, int k, double region, double *g) {
    if (same_value(switch_values(run)[k], region)) return;
    switch_values(run)[k] = region;
    follow_triggers(run);
    read_roots(run, g);
}

static void depart(Run *run, int k, double *g) {
    const Switch kind = run->tables->switches[k];
    const double level = switch_values(run)[k];
    const double beyond =
        g[k] != level ? region_of(kind, g[k])
                      : next_region(level, kind.timed ? run->switches[k].slope : root_rate(run, k));
    if (beyond == level) return;
    shift_to_crossing(run, k);
    flip(run, k, beyond, g);
}

void switches_update(Run *run, Phase phase) {
    const ArenaMark mark = arena_mark(run->scratch);
    double *g = TAKE(run->scratch, double, run->sizes->n_switches);
    read_roots(run, g);
    EACH(i, run->period->switches) {
        const int k = run->tables->indices[i];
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
    arena_release(run->scratch, mark);
}

double switches_next_time(const Run *run) {
    double earliest = INFINITY;
    EACH(i, run->period->switches) {
        const int k = run->tables->indices[i];
        const SwitchState *state = &run->switches[k];
        const double level = next_region(switch_values(run)[k], state->slope);
        if (state->slope != 0 && (run->tables->switches[k].staircase || level == 0))
            earliest = fmin(earliest, level_time(state, level));
    }
    return earliest;
}
