/* The noise distributions, in the order of DISTRIBUTIONS in sensifit/noise/distributions.py.
 *
 * A distribution gives one measurement's term of the negative log-likelihood, as a function of the
 * transformed observable y and the noise level sigma. Python adds the constants. */
#ifndef SENSIFIT_NOISE_H
#define SENSIFIT_NOISE_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

/* One measurement against the model, with precision = 1 / sigma and r = (y - datum) / sigma. */
typedef struct {
    double y, datum, precision, log_sigma, r;
} Misfit;

/* The term and its first derivatives. */
typedef struct {
    double value, by_y, by_sigma;
} NoiseTerm;

/* A symmetric matrix in y and sigma. */
typedef struct {
    double yy, ys, ss;
} NoiseMatrix;

typedef struct {
    NoiseTerm (*term)(const Misfit *);
    NoiseMatrix (*hessian)(const Misfit *);
    NoiseMatrix (*fisher)(const Misfit *);
    /* Whether the term is r^2 / 2 + log sigma. If not, `fisher` stands in for Gauss-Newton. */
    bool is_least_squares;
} Distribution;

static inline NoiseMatrix over_sigma_squared(const Misfit *m, double yy, double ys, double ss) {
    const double scale = m->precision * m->precision;
    return (NoiseMatrix){scale * yy, scale * ys, scale * ss};
}

/* The term loss(r) + log sigma, from the loss and its derivative. */
static inline NoiseTerm location_scale_term(const Misfit *m, double loss, double derivative) {
    return (NoiseTerm){loss + m->log_sigma, derivative * m->precision,
                       (1 - derivative * m->r) * m->precision};
}

static NoiseTerm normal_term(const Misfit *m) {
    return location_scale_term(m, 0.5 * m->r * m->r, m->r);
}
static NoiseMatrix normal_hessian(const Misfit *m) {
    return over_sigma_squared(m, 1, -2 * m->r, 3 * m->r * m->r - 1);
}
static NoiseMatrix normal_fisher(const Misfit *m) { return over_sigma_squared(m, 1, 0, 2); }

static NoiseTerm laplace_term(const Misfit *m) {
    return location_scale_term(m, fabs(m->r), (m->r > 0) - (m->r < 0));
}
static NoiseMatrix laplace_hessian(const Misfit *m) {
    return over_sigma_squared(m, 0, (m->r < 0) - (m->r > 0), 2 * fabs(m->r) - 1);
}
static NoiseMatrix laplace_fisher(const Misfit *m) { return over_sigma_squared(m, 1, 0, 1); }

static const Distribution DISTRIBUTIONS[] = {
    {normal_term, normal_hessian, normal_fisher, .is_least_squares = true},
    {laplace_term, laplace_hessian, laplace_fisher, .is_least_squares = false},
};

/* NULL for a code that the table lacks. */
static inline const Distribution *distribution_of(int code) {
    return (size_t)code < sizeof DISTRIBUTIONS / sizeof *DISTRIBUTIONS ? &DISTRIBUTIONS[code] : NULL;
}

#endif
