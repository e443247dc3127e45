/* The adjoint equations of one segment as a system for the stepper, whose clock runs backwards:
 *
 *     lambda' = J^T lambda           q' = (df/dconstants)^T lambda
 *
 * The block has a row for each state and, below, one for each constant that a parameter moves,
 * so that the quadratures q are under error control too. In the second-order adjoint method
 * (Stapor et al. 2018) the lanes are the derivatives of these equations along the forward
 * sensitivities Z, which adds the forcing (lambda^T f)'' Z. All is linear: a step is solved
 * exactly, by substitution with the transposed factors of I - gamma J. */
#ifndef SENSIFIT_ADJOINT_SYSTEM_H
#define SENSIFIT_ADJOINT_SYSTEM_H

#include "rhs.h"
#include "segment.h"

enum { NO_ROW = -1 };

typedef struct {
    System system;
    Rhs rhs;
    const Segment *segment;
    Stencil stencil;
    /* The segment's clock where the stepper's is 0. */
    double origin;
    /* Where the integration ends: after the first step if the segment starts singular, else 0. */
    double earliest;
    /* By slot. Time has a row if the segment begins with a fast transient: see time_shift.h. */
    int *row_of;
    /* The forward block at the current point, with lane 0 cleared. */
    double *z;
    size_t forward_width;
    double *lu, *lambda, *atol;
    /* The largest magnitude of each state along the flow. */
    double *peaks;
    /* The size of the objective's changes that the tolerances refer to. */
    double effect;
} AdjointSystem;

/* `width` is 1 for the first-order equations. Takes its arrays from the scratch arena. */
void adjoint_system_init(AdjointSystem *adjoint, const Run *run, const Segment *segment,
                         size_t width);

/* Evaluates the right-hand side and its derivatives at the segment's clock. */
bool adjoint_system_linearise(AdjointSystem *adjoint, double clock);

/* Prepares an integration from `block`, at the segment's clock `origin`. False if its adjoints are
 * all zero, and so stay zero. */
bool adjoint_system_start(AdjointSystem *adjoint, const double *block, double origin);

#endif
