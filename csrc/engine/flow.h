/* One smooth integration, from an instant to the next, with the measurements on its way. */
#ifndef SENSIFIT_FLOW_H
#define SENSIFIT_FLOW_H

#include "run.h"

/* States that a flow gave to a measurement, or to whatever follows it. */
typedef struct Sample {
    const struct Sample *earlier;
    double s;
    Jet **states; /* null where a state was not needed */
} Sample;

/* What a backward pass needs of a flow. Its start is a checkpoint, from which the path can be
 * integrated again if it has gone stale. */
struct Flow {
    Flow *earlier;
    const Term *tape_position;
    double start_time, horizon;
    Jet **start_states;
    double *switches;
    const Sample *last_sample;
    Path path;
};

/* Integrates until `stop` or a switch. With an infinite stop it returns true once at rest. */
bool flow_advance(Run *run, double stop);

/* Makes the flow's switches current, and its path valid. */
void flow_recall(Run *run, Flow *flow);

#endif
