/* The equations of a steady state, in a form whose rounding does not depend on the time scales.
 *
 * The right-hand side is N v, for the fluxes v and the stoichiometry N. Beside a fast equilibrium,
 * a slow flux is lost in the rounding of those sums. So each equation's largest flux is eliminated
 * from the equations after it, as in Gauss' method. That gives T x' = (T N) v, in which the slow
 * fluxes have equations of their own. A conserved sum takes the place of one equation, and keeps
 * the value that it started with. */
#ifndef SENSIFIT_STEADY_EQUATIONS_H
#define SENSIFIT_STEADY_EQUATIONS_H

#include "run.h"

typedef struct {
    const Run *run;
    /* Square matrices have rows that are `stride` apart. */
    size_t n, stride, n_fluxes;
    /* [n][padded(n_fluxes)] and [n][stride]: T N and T. The rows of conserved sums are zero. */
    double *stoichiometry, *combinations;
    /* The columns of `matrix` are multiplied by the states' sizes, so that units do not matter. */
    double *sizes, *residual, *matrix, *inverse;
} SteadyEquations;

/* For states near `x`. Takes its arrays from the scratch arena. */
SteadyEquations steady_equations_new(const Run *run, const double *x);

/* Fills the residual and its Jacobian, given the states at the start. False if not finite. */
bool steady_equations_linearise(SteadyEquations *equations, const double *x, const double *start);

/* Moves `x` by a linearly implicit Euler step of length h, which for an infinite one is Newton's.
 * Gives the largest change as a share of its state's size, or NaN if the matrix is singular. Leaves
 * the matrix' inverse, for the states as they are. */
double steady_equations_step(SteadyEquations *equations, double *x, const double *start, double h);

/* The residual at the run's frame, with its derivatives. */
Jet **steady_equations_residual(Run *run, const SteadyEquations *equations, Jet *const *start);

#endif
