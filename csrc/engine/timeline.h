/* Runs a period forwards: instants and the segments between them, and at last its steady state. */
#ifndef SENSIFIT_TIMELINE_H
#define SENSIFIT_TIMELINE_H

#include "run.h"

void timeline_run(Run *run, double end);

#endif
