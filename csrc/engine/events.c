#include "events.h"

#include <string.h>

#include "kernel.h"
#include "sensitivity_jump.h"

enum { MOST_EXECUTIONS_PER_INSTANT = 10000 };
/* Firings accumulate, as a bouncing ball's do, if their gaps shrink this often in a row and by
 * this factor in all. Soon after, the gaps would fall below the integration's accuracy and the
 * trigger's turning false would be missed without notice. That cannot happen to an event that
 * makes its trigger false itself, so such a one is followed through. */
enum { LEAST_SHRINKING_GAPS = 5 };
static const double ACCUMULATION_FACTOR = 1e-5;

Agenda *agenda_new(Run *run, const Agenda *before) {
    Arena *arena = run->tape.arena;
    Agenda *agenda = TAKE(arena, Agenda, 1);
    agenda->history = TAKE(arena, EventHistory, run->sizes->n_events);
    for (int k = 0; k < run->sizes->n_events; k++) {
        agenda->history[k].held =
            before ? before->history[k].held
                   : run->period->resumes || run->tables->events[k].initially_true;
        agenda->history[k].time = -INFINITY;
    }
    if (!before) return agenda;
    agenda->random = before->random;
    Pending **link = &agenda->pending;
    for (const Pending *pending = before->pending; pending; pending = pending->next) {
        *link = memcpy(TAKE(arena, Pending, 1), pending, sizeof(Pending));
        link = &(*link)->next;
    }
    return agenda;
}

static void watch_for_accumulation(Run *run, int k) {
    EventHistory *history = &run->agenda->history[k];
    const double gap = run->time - history->time;
    if (gap == 0) return;
    if (gap < history->gap && isfinite(history->gap)) {
        if (++history->n_shrinking >= LEAST_SHRINKING_GAPS &&
            gap < ACCUMULATION_FACTOR * history->widest_gap && gap > 0.01 * history->gap)
            run_fail(run, FAILED_ACCUMULATION, run->time, k);
    } else {
        history->n_shrinking = 0;
        history->widest_gap = gap;
    }
    history->time = run->time;
    history->gap = gap;
}

static Pending *trigger(Run *run, int k) {
    const Event *event = &run->tables->events[k];
    watch_for_accumulation(run, k);
    run->agenda->n_happenings++;
    shift_to(run, run->triggers[k].offset);
    Pending *pending = TAKE(run->tape.arena, Pending, 1);
    *pending = (Pending){.event = k, .time = run->time, .offset = run->offset};
    if (event->delay != NO_KERNEL) {
        Jet *delay = kernel_apply(run, event->delay, run->frame)[0];
        if (!(delay->value >= 0)) run_fail(run, FAILED_DELAY, run->time, k);
        pending->time += delay->value;
        pending->offset = jet_new(&run->tape, 0);
        jet_add_linear(&run->tape, pending->offset, 1, run->offset);
        jet_add_linear(&run->tape, pending->offset, 1, delay);
    }
    if (event->values_from_trigger_time)
        pending->values = kernel_apply(run, event->values, run->frame);
    return pending;
}

static void look_at_triggers(Run *run) {
    for (int k = 0; k < run->sizes->n_events; k++) {
        const bool holds = run->triggers[k].holds;
        EventHistory *history = &run->agenda->history[k];
        if (holds == history->held) continue;
        history->held = holds;
        if (!holds && history->time == run->time) history->n_shrinking = 0;
        const bool cancels = !holds && !run->tables->events[k].persistent;
        Pending **link = &run->agenda->pending;
        while (*link) {
            if (cancels && (*link)->event == k)
                *link = (*link)->next;
            else
                link = &(*link)->next;
        }
        if (holds) *link = trigger(run, k);
    }
}

/* SplitMix64 (Steele, Lea and Flood 2014). */
static uint64_t draw(Agenda *agenda) {
    uint64_t z = agenda->random += 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

/* Removes and gives the due event of highest priority. Those without one come last, in order. */
static Pending *take_next(Run *run) {
    Pending **best = NULL;
    double highest = -INFINITY;
    uint64_t n_tied = 0;
    for (Pending **link = &run->agenda->pending; *link; link = &(*link)->next) {
        if ((*link)->time > run->time && !same_instant((*link)->time, run->time)) continue;
        const int kernel = run->tables->events[(*link)->event].priority;
        const double priority = kernel == NO_KERNEL ? -INFINITY : kernel_values(run, kernel)[0];
        if (!best || priority > highest) {
            best = link;
            highest = priority;
            n_tied = 1;
        } else if (priority == highest && kernel != NO_KERNEL &&
                   draw(run->agenda) % ++n_tied == 0) {
            best = link;
        }
    }
    if (!best) return NULL;
    Pending *pending = *best;
    *best = pending->next;
    return pending;
}

static void execute(Run *run, const Pending *pending) {
    const Event *event = &run->tables->events[pending->event];
    run->agenda->n_happenings++;
    shift_to(run, pending->offset);
    Jet **values = pending->values ? pending->values : kernel_apply(run, event->values, run->frame);
    memcpy(run->frame + run->sizes->first_argument, values,
           (size_t)run->tables->kernels[event->values].n_outputs * sizeof(Jet *));
    Jet **assigned = kernel_apply(run, event->assignments, run->frame);
    EACH(i, event->targets) run->frame[run->tables->indices[i]] = *assigned++;
}

void events_resolve(Run *run, Phase phase) {
    for (int n_executed = 0;; n_executed++) {
        switches_update(run, phase);
        look_at_triggers(run);
        const Pending *next = take_next(run);
        if (!next) break;
        if (n_executed == MOST_EXECUTIONS_PER_INSTANT + run->sizes->n_events)
            run_fail(run, FAILED_CASCADE, run->time, next->event);
        execute(run, next);
    }
    shift_to(run, NULL);
}

double events_next_time(const Run *run) {
    double earliest = INFINITY;
    for (const Pending *pending = run->agenda->pending; pending; pending = pending->next)
        earliest = fmin(earliest, pending->time);
    return earliest;
}

double events_last_time(const Run *run) {
    double latest = -INFINITY;
    for (const Pending *pending = run->agenda->pending; pending; pending = pending->next)
        latest = fmax(latest, pending->time);
    return latest;
}
