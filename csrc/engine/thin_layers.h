/* Notices where second derivatives cannot be integrated.
 *
 * When a state runs out abruptly, as with a tiny Michaelis constant, the right-hand side changes
 * within a thin layer. There the terms f'' S S are huge, and cancel once the layer is crossed,
 * together with all correct digits. First derivatives are not affected, so the caller then takes
 * differences of gradients. */
#ifndef SENSIFIT_THIN_LAYERS_H
#define SENSIFIT_THIN_LAYERS_H

#include "forward.h"

/* After a step of length h to the clock `s`. Fails the run with FAILED_THIN_LAYER in such a layer.
 * `decay` holds the diagonal of the Jacobian from one call to the next. */
void watch_for_thin_layer(Forward *forward, const double *block, double s, double h, double *decay);

#endif
