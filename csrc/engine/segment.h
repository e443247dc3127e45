/* One smooth integration, from an instant to the next, with the measurements on its way. */
#ifndef SENSIFIT_SEGMENT_H
#define SENSIFIT_SEGMENT_H

#include "run.h"

/* States that a segment gave to a measurement, or to whatever follows it. */
typedef struct Sample {
    const struct Sample *earlier;
    double s;
    Jet **states; /* null where a state was not needed */
} Sample;

/* What a backward pass needs of a segment. Its start is a checkpoint, from which the path can be
 * integrated again if it has gone stale. */
struct Segment {
    Segment *earlier;
    const Term *tape_position;
    double start_time, horizon;
    Jet **start_states;
    double *switches, *start_peaks;
    const bool *frozen;
    /* The states' absolute tolerances at its end. */
    double *atol;
    /* At its start, and after any step, the rates have needed the help of rhs.h or not been finite.
     */
    bool starts_singular, is_singular;
    /* Roughly how far the parameters move the time of its start. */
    double time_reach;
    const Sample *last_sample;
    Path path;
};

/* Integrates until `stop` or a switch. With a watch, it returns true at a steady state. */
bool segment_integrate(Run *run, double stop, SteadyStateWatch *watch);

/* Makes the segment's switches current, and its path valid. */
void segment_recall(Run *run, Segment *segment);

#endif
