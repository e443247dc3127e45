/* Notices where second derivatives cannot be integrated.
 *
 * When a state runs out abruptly, as with a tiny Michaelis constant, the right-hand side changes
 * within a thin layer. There the terms f'' S S are huge, and cancel once the layer is crossed,
 * together with all correct digits. So do the second-order terms of a sensitivity jump, if a fast
 * transient follows a switch whose time depends on the parameters. First derivatives are not
 * affected. sensifit/engine/native.py then chooses another method. */
#ifndef SENSIFIT_THIN_LAYERS_H
#define SENSIFIT_THIN_LAYERS_H

#include "forward.h"

/* After a step of length h to the clock `s`. Fails the run with FAILED_THIN_LAYER in such a layer.
 * `decay` holds the diagonal of the Jacobian from one call to the next. */
void watch_for_thin_layer(Forward *forward, const double *block, double s, double h, double *decay);

/* Likewise, for a shift of the frame by `step` along the right-hand side `rhs`. */
void check_shift_for_thin_layer(const Run *run, const Jet *step, Jet *const *rhs);

#endif
