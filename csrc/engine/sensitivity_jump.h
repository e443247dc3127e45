/* How a switch time that depends on the parameters makes the sensitivities jump.
 *
 * At a switch the frame is moved along the flow by the offset between the perturbed switch time
 * and the nominal one. The switch then happens, and the frame is moved back along the new flow.
 * The offset has value 0, so only derivatives change: to first order S+ = S- + (f- - f+) dtau.
 * One Euler step is exact to first order in the offset, and one midpoint step to second. */
#ifndef SENSIFIT_SENSITIVITY_JUMP_H
#define SENSIFIT_SENSITIVITY_JUMP_H

#include "run.h"

/* Moves the frame to the given offset from the run's time; null for none. */
void shift_to(Run *run, Jet *offset);

/* Moves the frame to where root function `root` keeps its value under any perturbation. */
void shift_to_root(Run *run, int root);

/* The root function's rate of change along the flow. */
double root_rate(const Run *run, int root);

#endif
