/* The term of a censored measurement: minus the logarithm of the probability of its range.
 *
 * No probability is ever formed, since it underflows 39 sigmas from the range. With T = -log S for
 * the probability S of a tail, the range between a near and a far end has the term
 *
 *     T(near) - log(1 - exp(T(near) - T(far))),
 *
 * taken on the side where the tails are small. A range of counts is summed from its largest terms
 * outwards, relative to the first. */
#ifndef SENSIFIT_CENSORING_H
#define SENSIFIT_CENSORING_H

#include "counts.h"

/* a + factor b */
static Expansion plus(Expansion a, double factor, Expansion b) {
    return (Expansion){
        {a.term.value + factor * b.term.value, a.term.by_y + factor * b.term.by_y,
         a.term.by_sigma + factor * b.term.by_sigma},
        {a.hessian.yy + factor * b.hessian.yy, a.hessian.ys + factor * b.hessian.ys,
         a.hessian.ss + factor * b.hessian.ss},
    };
}

/* f(inner), from f and its derivatives at inner's value. */
static Expansion composed(Derivatives f, Expansion inner) {
    const double y = inner.term.by_y, s = inner.term.by_sigma;
    const NoiseMatrix h = inner.hessian;
    return (Expansion){
        {f.value, f.first * y, f.first * s},
        {f.first * h.yy + f.second * y * y, f.first * h.ys + f.second * y * s,
         f.first * h.ss + f.second * s * s},
    };
}

/* The term of an event's opposite: -log(1 - exp(-term)). */
static Expansion opposite(Expansion event) {
    const double d = event.term.value, q = 1 / expm1(d);
    if (q == 0) return (Expansion){0};
    return composed((Derivatives){log1p(q), -q, q * (1 + q)}, event);
}

/* T(z) for the tail above z, in units of sigma. T' is the hazard. */
typedef Derivatives (*Tail)(double z);

static Derivatives normal_tail(double z) {
    static const double LOG_ROOT_2PI = 0.91893853320467274, ROOT_HALF = 0.70710678118654752;
    const double log_density = -0.5 * z * z - LOG_ROOT_2PI;
    if (z > 5) {
        /* Laplace's continued fraction gives hazard - z, which a subtraction would lose. */
        double excess = 0;
        for (int n = 40; n > 0; n--) excess = n / (z + excess);
        return (Derivatives){log(z + excess) - log_density, z + excess, (z + excess) * excess};
    }
    const double value =
        z < 0 ? -log1p(-0.5 * erfc(-z * ROOT_HALF)) : -log(0.5 * erfc(z * ROOT_HALF));
    const double hazard = exp(log_density + value);
    return (Derivatives){value, hazard, hazard * (hazard - z)};
}

static Derivatives laplace_tail(double z) {
    if (z >= 0) return (Derivatives){z + log(2), 1, 0};
    const double other = 0.5 * exp(z), hazard = other / (1 - other);
    return (Derivatives){-log1p(-other), hazard, hazard * (1 + hazard)};
}

/* The tail beyond `end`: upwards if `side` is 1, and downwards if it is -1. */
static Expansion tail_beyond(Tail tail, const Misfit *m, double end, double side) {
    const double p = m->precision, z = side * (end - m->y) * p;
    const Expansion distance = {{z, -side * p, -z * p}, over_sigma_squared(m, 0, side, 2 * z)};
    return composed(tail(z), distance);
}

static Expansion symmetric_range(Tail tail, const Misfit *m) {
    if (!(m->precision > 0)) return (Expansion){.term = {NAN, NAN, NAN}};
    const bool upwards = m->upper - m->y > m->y - m->lower;
    const double side = upwards ? 1 : -1, far_end = upwards ? m->upper : m->lower;
    const Expansion near = tail_beyond(tail, m, upwards ? m->lower : m->upper, side);
    if (isinf(far_end)) return near;
    return plus(near, 1, opposite(plus(tail_beyond(tail, m, far_end, side), -1, near)));
}

typedef Expansion (*Count)(const Misfit *, double k);

/* With the constant, which here differs among the summands. */
static Expansion whole_count(Count count, const Misfit *m, double k) {
    Expansion one = count(m, k);
    /* Unlike lgamma, tgamma writes to no global variable. */
    if (k >= 100)
        one.term.value += 0.5 * log(6.283185307179586 * k) +
                          (1 - (1 - 2 / (7 * k * k)) / (30 * k * k)) / (12 * k);
    else if (k > 0)
        one.term.value += log(tgamma(k + 1)) - k * log(k) + k;
    return one;
}

enum { MOST_SUMMANDS = 2000000 };

/* NaN if a heavy tail does not end within MOST_SUMMANDS. */
static Expansion sum_of_counts(Count count, const Misfit *m, double lower, double upper) {
    const double start = fmin(fmax(floor(m->y), lower), upper);
    const Expansion first = whole_count(count, m, start);
    if (!isfinite(first.term.value)) return first;
    Expansion sum = {.term = {.value = 1}}; /* of the probabilities over that of `start` */
    for (int step = -1; step <= 1; step += 2)
        for (int n = 1; start + step * n >= lower && start + step * n <= upper; n++) {
            const Expansion relative = plus(whole_count(count, m, start + step * n), -1, first);
            const double ratio = exp(-relative.term.value);
            sum = plus(sum, 1, composed((Derivatives){ratio, -ratio, ratio}, relative));
            /* At a tiny mean, the counts 1 and 2 matter to the derivatives but not to the value. */
            if (n > 2 && !(ratio > 1e-18 * sum.term.value)) break;
            if (n == MOST_SUMMANDS) return (Expansion){.term = {NAN, NAN, NAN}};
        }
    const double total = sum.term.value;
    const Derivatives minus_log = {-log(total), -1 / total, 1 / (total * total)};
    return plus(first, 1, composed(minus_log, sum));
}

static Expansion count_range(Count count, const Misfit *misfit) {
    Misfit m = *misfit;
    if (isnan(mean_of(&m))) return (Expansion){.term = {NAN, NAN, NAN}};
    if (m.lower <= 0) m.y = fmax(m.y, LEAST_MEAN);
    if (isfinite(m.upper)) return sum_of_counts(count, &m, fmax(m.lower, 0), m.upper);
    if (!(m.y > 0)) return (Expansion){.term = {INFINITY, NAN, NAN}};
    const Expansion below = sum_of_counts(count, &m, 0, m.lower - 1);
    if (below.term.value > 1e-4) return opposite(below);
    const Expansion above = sum_of_counts(count, &m, m.lower, INFINITY);
    return isnan(above.term.value) ? opposite(below) : above;
}

static Expansion normal_range(const Misfit *m) { return symmetric_range(normal_tail, m); }
static Expansion laplace_range(const Misfit *m) { return symmetric_range(laplace_tail, m); }
static Expansion poisson_range(const Misfit *m) { return count_range(poisson_at, m); }
static Expansion negative_binomial_range(const Misfit *m) {
    return count_range(negative_binomial_at, m);
}

/* What stands in for the Fisher information, which would depend on how the data were censored.
 *
 * Under normal noise the term is convex in y / sigma and 1 / sigma (Olsen 1978). Its Hessian in
 * those, mapped back, is the Gauss-Newton matrix when the range shrinks to a point. Other terms may
 * be linear or concave, so there the squared derivative is a floor. */
static inline NoiseMatrix censored_information(const Misfit *m, bool is_normal) {
    const NoiseTerm t = m->range.term;
    const NoiseMatrix h = m->range.hessian;
    if (is_normal)
        return (NoiseMatrix){h.yy, h.ys + t.by_y * m->precision,
                             h.ss + 2 * t.by_sigma * m->precision};
    return (NoiseMatrix){fmax(h.yy, t.by_y * t.by_y), 0, fmax(h.ss, t.by_sigma * t.by_sigma)};
}

#endif
