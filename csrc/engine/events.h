/* Events, with the semantics of SBML Level 3: delays, priorities, persistence and cascades. */
#ifndef SENSIFIT_EVENTS_H
#define SENSIFIT_EVENTS_H

#include <stdint.h>

#include "switches.h"

/* An event that has triggered and is still to be executed. */
typedef struct Pending {
    struct Pending *next;
    int event;
    double time;
    Jet *offset;
    /* Null until they are computed. */
    Jet **values;
} Pending;

typedef struct {
    /* The trigger when events were last looked at. */
    bool held;
    /* The latest firing, and how the gaps before it have shrunk. */
    double time, gap, widest_gap;
    int n_shrinking;
} EventHistory;

struct Agenda {
    /* In the order of triggering. */
    Pending *pending;
    EventHistory *history;
    /* Breaks ties between equal priorities, in the same way on every run. */
    uint64_t random;
    /* How often an event has triggered or been executed. */
    long n_happenings;
};

/* The agenda of a period that follows `before`, or of a first period if that is null. Its pending
 * events still hold the jets of the period before. */
Agenda *agenda_new(Run *run, const Agenda *before);

/* Flips switches and executes events until nothing more happens in this phase of the instant,
 * and leaves the frame without an offset. */
void events_resolve(Run *run, Phase phase);

/* When the next delayed event is due; infinite if there is none. */
double events_next_time(const Run *run);
/* When the last one is; -inf if there is none. */
double events_last_time(const Run *run);

#endif
