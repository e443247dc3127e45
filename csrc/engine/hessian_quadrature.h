/* The integral of Z^T (lambda^T f)'' Z over a segment, where Z holds the forward sensitivities of
 * the states and constants, and lambda is the first-order adjoint.
 *
 * The factor Z^T f'' Z is as smooth as the forward solution, while lambda has a fast transient
 * before every measurement. So the first is interpolated between the forward steps, and the
 * backward pass only integrates lambda against each node's Lagrange polynomial. The costly factor
 * is then needed once per forward step, at the nodes themselves. */
#ifndef SENSIFIT_HESSIAN_QUADRATURE_H
#define SENSIFIT_HESSIAN_QUADRATURE_H

#include "segment.h"

typedef struct {
    Run *run;
    const Segment *segment;
    Stencil stencil;
    /* [node][state], with rows `stride` apart. */
    double *weights;
    size_t stride;
} HessianQuadrature;

/* Takes its arrays from the scratch arena. */
HessianQuadrature hessian_quadrature_new(Run *run, const Segment *segment);

/* Takes in the backward stepper's last step, from `from` to `to` on its own clock, which started
 * at `origin` on the segment's. */
void hessian_quadrature_add_step(HessianQuadrature *quadrature, double origin, double from,
                                 double to);

/* Adds the integral to the run's Hessian and to the adjoints of the constants. Mixed terms go to
 * one side of the diagonal only, so the final Hessian must be symmetrised. */
void hessian_quadrature_finish(HessianQuadrature *quadrature, size_t forward_width);

#endif
