/* Poisson and negative-binomial noise: the datum is a count k, and the observable its mean m.
 *
 * Without Python's constant log k! - k log k + k, and with the dispersion s = sigma, the terms are
 *
 *     Poisson              m - k - k log(m / k)
 *     negative binomial    m L(s m) - k - k log(m / k) + k log(1 + s m) - G
 *
 * where L(x) = log(1 + x) / x, and G is the sum of log(1 + j s) over j < k. Written so, the second
 * and its derivatives stay accurate as s goes to 0, where it becomes the first. */
#ifndef SENSIFIT_COUNTS_H
#define SENSIFIT_COUNTS_H

#include "noise_term.h"

/* A mean this far below 0 is taken for the integration's error. */
static const double ERROR_OF_ZERO = 1e-6;
/* The information on a mean grows without bound as it goes to 0. */
static const double LEAST_MEAN = 1e-8;

static inline double mean_of(const Misfit *m) {
    return m->y > -ERROR_OF_ZERO ? fmax(m->y, 0) : NAN;
}

static Expansion poisson(double k, double m) {
    if (k == 0) return (Expansion){.term = {m, 1, 0}};
    const double excess = (m - k) / k;
    const double log_ratio = excess > -0.5 ? log1p(excess) : log(m / k);
    return (Expansion){{k * (excess - log_ratio), 1 - k / m, 0}, {k / m / m, 0, 0}};
}

/* A function of one variable, with its first and second derivative. */
typedef struct {
    double value, first, second;
} Derivatives;

static Derivatives log1p_over_x(double x) {
    if (x > 0.05) {
        const double value = log1p(x) / x, first = (1 / (1 + x) - value) / x;
        return (Derivatives){value, first, (-1 / ((1 + x) * (1 + x)) - 2 * first) / x};
    }
    Derivatives sum = {0}; /* of (-x)^n / (n + 1), by Horner's rule */
    for (int n = 15; n >= 0; n--) {
        sum.second = sum.second * x + 2 * sum.first;
        sum.first = sum.first * x + sum.value;
        sum.value = sum.value * x + (n % 2 ? -1.0 : 1.0) / (n + 1);
    }
    return sum;
}

/* The terms of G below this are added up, and the rest are given by Stirling's series. */
enum { DIRECT_TERMS = 16 };

/* G for k = x as a function of s, up to a summand that does not depend on x. */
static Derivatives stirling_sum(double x, double s) {
    static const double COEFFICIENTS[] = {1. / 12, -1. / 360, 1. / 1260, -1. / 1680, 1. / 1188};
    const double u = 1 / (1 + x * s), w = s * u;
    Derivatives series = {0};
    double power = w, lower_power = 0; /* w^n and w^(n - 2) */
    for (int i = 0, n = 1; i < 5; i++, n += 2) {
        series.value += COEFFICIENTS[i] * power;
        series.first += COEFFICIENTS[i] * n * (i ? lower_power * w : 1);
        series.second += COEFFICIENTS[i] * n * (n - 1) * lower_power;
        lower_power = power;
        power *= w * w;
    }
    const Derivatives l = log1p_over_x(x * s);
    return (Derivatives){
        (x - 0.5) * log1p(x * s) + x * (l.value - 1) + series.value,
        (x - 0.5) * x * u + x * x * l.first + series.first * u * u,
        x * x * (x * l.second - (x - 0.5) * u * u) +
            (series.second * u - 2 * x * series.first) * u * u * u,
    };
}

static Derivatives rising_sum(double k, double s) {
    Derivatives sum = {0};
    if (k > DIRECT_TERMS) {
        const Derivatives to = stirling_sum(k, s), from = stirling_sum(DIRECT_TERMS, s);
        sum = (Derivatives){to.value - from.value, to.first - from.first, to.second - from.second};
    }
    double product = 1;
    for (int j = 1; j < DIRECT_TERMS && j < k; j++) {
        const double share = j / (1 + j * s);
        product *= 1 + j * s;
        sum.first += share;
        sum.second -= share * share;
    }
    sum.value += log(product);
    return sum;
}

static Expansion negative_binomial(double k, double m, double s) {
    if (!(s > 0)) return (Expansion){.term = {NAN, NAN, NAN}};
    const Derivatives l = log1p_over_x(s * m), g = rising_sum(k, s);
    const double u = 1 / (1 + s * m), k_over_m = k == 0 ? 0 : k / m;
    return (Expansion){
        {m * l.value - k + (k == 0 ? 0 : k * log(k_over_m / u)) - g.value, (1 - k_over_m) * u,
         m * m * l.first + k * m * u - g.first},
        {(k == 0 ? 0 : k_over_m / m) - s * (1 + k * s) * u * u, (k - m) * u * u,
         m * m * (m * l.second - k * u * u) - g.second},
    };
}

/* The expected information on s. With r = 1 / s and v = 1 - e^-t, it is r^4 times the integral of
 *
 *     e^(-r t) [t / v (1 - (1 + s m v)^-r) - (1 - e^(-m t))]
 *
 * over t > 0, which follows from the integral for the trigamma function and the probability
 * generating function. The trapezoid rule in log t converges geometrically. */
static double information_on_dispersion(double m, double s) {
    if (s * fmin(1, s * m) < 1e-9) /* where the integrand cancels, the leading term is accurate */
        return 0.5 * (m / (1 + s * m)) * (m / (1 + s * m)) / (1 + s);
    const double r = 1 / s, step = 0.4, least = 1e-3 / (1 + r + m), ratio = exp(-step);
    double sum = 0;
    for (double t = 40 * s; t > least && isfinite(t); t *= ratio) {
        const double v = -expm1(-t);
        sum += t * exp(-r * t) * (expm1(-m * t) - t / v * expm1(-r * log1p(s * m * v)));
    }
    return fmax(sum, 0) * step * (r * r) * (r * r);
}

static Expansion poisson_at(const Misfit *m, double k) { return poisson(k, mean_of(m)); }
static NoiseTerm poisson_term(const Misfit *m) { return poisson_at(m, m->datum).term; }
static NoiseMatrix poisson_hessian(const Misfit *m) { return poisson_at(m, m->datum).hessian; }
static NoiseMatrix poisson_fisher(const Misfit *m) {
    return (NoiseMatrix){1 / fmax(m->y, LEAST_MEAN), 0, 0};
}

static Expansion negative_binomial_at(const Misfit *m, double k) {
    return negative_binomial(k, mean_of(m), 1 / m->precision);
}
static NoiseTerm negative_binomial_term(const Misfit *m) {
    return negative_binomial_at(m, m->datum).term;
}
static NoiseMatrix negative_binomial_hessian(const Misfit *m) {
    return negative_binomial_at(m, m->datum).hessian;
}
static NoiseMatrix negative_binomial_fisher(const Misfit *m) {
    const double mean = fmax(m->y, LEAST_MEAN), s = 1 / m->precision;
    return (NoiseMatrix){1 / (mean * (1 + s * mean)), 0, information_on_dispersion(mean, s)};
}

#endif
