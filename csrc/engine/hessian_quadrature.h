/* The integral of Z^T (lambda^T f)'' Z over a segment, where Z holds the forward sensitivities of
 * the states and constants, and lambda is the first-order adjoint. It is a sum over the forward
 * steps, with the weights that discrete_adjoint.h gives. */
#ifndef SENSIFIT_HESSIAN_QUADRATURE_H
#define SENSIFIT_HESSIAN_QUADRATURE_H

#include "rhs.h"

/* Terms in two states are outer products of two rows, which are collected and added in batches. */
typedef struct {
    Run *run;
    size_t width, n_rows;
    double *left, *right;
} HessianQuadrature;

/* For blocks of this width. Takes its arrays from the scratch arena. */
HessianQuadrature hessian_quadrature_new(Run *run, size_t width);

/* Adds a node's term to the run's Hessian and to the adjoints of the constants. `rhs` has the
 * second derivatives at the forward block `z`. Mixed terms go to one side of the diagonal only, so
 * the final Hessian must be symmetrised. */
void hessian_quadrature_add(HessianQuadrature *quadrature, const Rhs *rhs, const double *lambda,
                            const double *z);

/* After the last node. */
void hessian_quadrature_flush(HessianQuadrature *quadrature);

#endif
