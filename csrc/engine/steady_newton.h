/* A steady state to full accuracy, and its derivatives, from the equations that it satisfies:
 * the rates vanish, except that each conserved sum keeps the value that it started with. */
#ifndef SENSIFIT_STEADY_NEWTON_H
#define SENSIFIT_STEADY_NEWTON_H

#include "run.h"

/* The frame holds the values at which an integration from `start` came to rest. Replaces them by
 * the root next to them. False, with the frame untouched, if there is no isolated root that close:
 * the steady state then depends on the path, and only integration gives its derivatives. */
bool refine_steady_state(Run *run, Jet *const *start);

#endif
