/* A large model's steady state and its derivatives, from the sparse factors of I - gamma J.
 *
 * For a very large gamma, x += (I - gamma J)^-1 gamma f(x) is nearly Newton's method, although
 * conserved sums make J singular. Each of those takes the place of one entry of gamma f, so that
 * rounding cannot move it. Run on jets, the same iteration gives the root's derivatives. Its
 * transpose on the tape is the one linear solve that the adjoint of a steady state needs. */
#ifndef SENSIFIT_SPARSE_STEADY_H
#define SENSIFIT_SPARSE_STEADY_H

#include "rhs.h"

typedef struct {
    Run *run;
    Rhs rhs;
    const bool *is_still;
    double gamma, *lu;
    /* As many as make any error negligible. */
    int n_iterations;
} SparseSteady;

/* Moves `x` to the root whose conserved sums are those of `start`. False unless every error shrinks
 * fast, which shows that the root is isolated, and that rounding leaves its slowest mode intact.
 * Takes its arrays from the scratch arena. */
bool sparse_steady_refine(SparseSteady *steady, Run *run, double *x, const double *start);

/* Gives derivatives to the frame's states, which have that root's values. */
void sparse_steady_differentiate(const SparseSteady *steady, Jet *const *start);

#endif
