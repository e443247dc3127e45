/* The noise distributions, in the order of DISTRIBUTIONS in sensifit/noise/catalog.py.
 *
 * A distribution gives one measurement's term of the negative log-likelihood, as a function of the
 * transformed observable y and the noise level sigma. Python adds the constants. */
#ifndef SENSIFIT_NOISE_H
#define SENSIFIT_NOISE_H

#include "censoring.h"
#include "counts.h"
#include "noise_term.h"

typedef struct {
    NoiseTerm (*term)(const Misfit *);
    NoiseMatrix (*hessian)(const Misfit *);
    NoiseMatrix (*fisher)(const Misfit *);
    /* Of a censored measurement. */
    Expansion (*range)(const Misfit *);
    /* Whether the term is r^2 / 2 + log sigma. If not, `fisher` stands in for Gauss-Newton. */
    bool is_least_squares;
    /* Whether y is the mean of a count, so that the term of a positive one has its logarithm. */
    bool is_of_counts;
} Distribution;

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
    {normal_term, normal_hessian, normal_fisher, normal_range, .is_least_squares = true},
    {laplace_term, laplace_hessian, laplace_fisher, laplace_range, .is_least_squares = false},
    {poisson_term, poisson_hessian, poisson_fisher, poisson_range, .is_of_counts = true},
    {negative_binomial_term, negative_binomial_hessian, negative_binomial_fisher,
     negative_binomial_range, .is_of_counts = true},
};

/* NULL for a code that the table lacks. */
static inline const Distribution *distribution_of(int code) {
    const size_t count = sizeof DISTRIBUTIONS / sizeof *DISTRIBUTIONS;
    return (size_t)code < count ? &DISTRIBUTIONS[code] : NULL;
}

#endif
