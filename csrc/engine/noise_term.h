/* One measurement's term of the negative log-likelihood, as a function of the transformed
 * observable y and the noise level sigma. */
#ifndef SENSIFIT_NOISE_TERM_H
#define SENSIFIT_NOISE_TERM_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

/* The term and its first derivatives. */
typedef struct {
    double value, by_y, by_sigma;
} NoiseTerm;

/* A symmetric matrix in y and sigma. */
typedef struct {
    double yy, ys, ss;
} NoiseMatrix;

typedef struct {
    NoiseTerm term;
    NoiseMatrix hessian;
} Expansion;

/* One measurement against the model, with precision = 1 / sigma and r = (y - datum) / sigma. */
typedef struct {
    double y, datum, precision, log_sigma, r;
    /* The ends of a censored measurement's range, which belong to it and may be infinite. */
    double lower, upper;
    /* Its term, whose Hessian costs nothing more. */
    Expansion range;
} Misfit;

static inline NoiseMatrix over_sigma_squared(const Misfit *m, double yy, double ys, double ss) {
    const double scale = m->precision * m->precision;
    return (NoiseMatrix){scale * yy, scale * ys, scale * ss};
}

#endif
