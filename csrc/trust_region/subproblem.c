/* Minimises g . p + p . M p / 2 over |p| <= radius; sensifit/optimize/subproblem.py has the theory.
 *
 * On the boundary, p(shift) = -(M + shift I)^-1 g and 1 / |p(shift)| is concave and increasing.
 * Newton's method on 1 / |p| = 1 / radius therefore converges monotonically from any shift that
 * is too small, and needs no safeguard (More and Sorensen 1983). */
#include "steps.h"

#include <float.h>
#include <math.h>

enum { MAX_NEWTON_ITERATIONS = 100 };
static const double RADIUS_TOLERANCE = 1e-10;

static void rescale(size_t n, double *vector, double factor)
{
    for (size_t i = 0; i < n; i++) vector[i] *= factor;
}

/* For M = diag(eigenvalues), of any signs and in any order. */
void solve_diagonal(size_t n, const double *eigenvalues, const double *gradient, double radius,
                    double *step)
{
    size_t lowest = 0;
    for (size_t i = 1; i < n; i++)
        if (eigenvalues[i] < eigenvalues[lowest]) lowest = i;
    double smallest = eigenvalues[lowest];

    /* The unknown is the smallest eigenvalue of M + shift I. Close to the hard case it is tiny,
     * and would be lost to rounding in the shift itself. No component may exceed the radius,
     * which gives a first guess that is not too large. */
    double margin = fmax(smallest, 0);
    for (size_t i = 0; i < n; i++)
        margin = fmax(margin, fabs(gradient[i]) / radius - (eigenvalues[i] - smallest));

    double length = 0; /* in units of the radius, as `step` is until the end */
    for (int iteration = 0; iteration < MAX_NEWTON_ITERATIONS; iteration++) {
        double derivative = 0;
        for (size_t i = 0; i < n; i++) {
            double shifted = eigenvalues[i] - smallest + margin;
            step[i] = shifted > 0 ? -gradient[i] / radius / shifted : 0;
            if (shifted > 0) derivative += step[i] * step[i] / shifted;
        }
        length = sqrt(dot(n, step, step));
        if (length <= 1 + RADIUS_TOLERANCE) break;
        margin += (length - 1) * length * length / derivative;
    }
    if (length > 1)
        rescale(n, step, 1 / length);
    else if (smallest < 0 && margin == 0) /* the hard case */
        step[lowest] = sqrt(1 - length * length);
    rescale(n, step, radius);
}

/* Cholesky factor of M + shift I, with the diagonal raised by its own rounding error so that a
 * singular positive semi-definite M passes, however its rows are scaled. */
static bool factorize(size_t n, const double *matrix, const double *gradient, double shift,
                      double *factor)
{
    double ridge = 1 + 8 * (double)n * DBL_EPSILON;
    for (size_t i = 0; i < n; i++) {
        double *row = factor + i * n;
        for (size_t j = 0; j < i; j++)
            row[j] = (matrix[i * n + j] - dot(j, row, factor + j * n)) / factor[j * n + j];
        double pivot = matrix[i * n + i] * ridge + shift - dot(i, row, row);
        /* A parameter with no effect at all gets a zero step from any positive pivot. */
        if (pivot == 0 && gradient[i] == 0 && dot(n, matrix + i * n, matrix + i * n) == 0)
            pivot = 1;
        if (!(pivot > 0)) return false;
        row[i] = sqrt(pivot);
    }
    return true;
}

static void solve_lower(size_t n, const double *factor, const double *right, double *solution)
{
    for (size_t i = 0; i < n; i++)
        solution[i] = (right[i] - dot(i, factor + i * n, solution)) / factor[i * n + i];
}

static void solve_upper_in_place(size_t n, const double *factor, double *vector)
{
    for (size_t i = n; i-- > 0;) {
        vector[i] /= factor[i * n + i];
        for (size_t j = 0; j < i; j++) vector[j] -= factor[i * n + j] * vector[i];
    }
}

/* Returns false unless M is positive semi-definite. An infinite radius gives Newton's step. */
bool solve_convex(size_t n, const double *matrix, const double *gradient, double radius,
                  double *step, double *work)
{
    double *factor = work, *weighted = work + n * n;
    double shift = 0;
    for (int iteration = 0; iteration < MAX_NEWTON_ITERATIONS; iteration++) {
        if (!factorize(n, matrix, gradient, shift, factor)) return false;
        solve_lower(n, factor, gradient, step);
        solve_upper_in_place(n, factor, step);
        double length = sqrt(dot(n, step, step));
        if (!isfinite(length)) return false;
        if (length <= radius * (1 + RADIUS_TOLERANCE)) {
            rescale(n, step, length > radius ? -radius / length : -1);
            return true;
        }
        rescale(n, step, 1 / length);
        solve_lower(n, factor, step, weighted);
        double increase = (length / radius - 1) / dot(n, weighted, weighted);
        /* A shift below the rounding error of the diagonal changes nothing, so once Newton's
         * method has had its usual number of steps the shift at least doubles. */
        shift += iteration < MAX_NEWTON_ITERATIONS / 4 ? increase : fmax(increase, shift);
    }
    return false;
}

/* Scales a vector to length 1 without overflow. A zero vector stays zero. */
static void normalize(size_t n, double *vector)
{
    double largest = 0;
    for (size_t i = 0; i < n; i++) largest = fmax(largest, fabs(vector[i]));
    if (largest == 0) return;
    for (size_t i = 0; i < n; i++) vector[i] /= largest;
    rescale(n, vector, 1 / sqrt(dot(n, vector, vector)));
}

/* Over the plane of the gradient and the direction that `step` holds on entry. Returns false if a
 * product with the curvature failed. */
bool solve_plane(size_t n, Curvature curvature, const double *gradient, double radius,
                 double *step, double *work)
{
    double *first = work, *second = work + n, *product = work + 2 * n;
    for (size_t i = 0; i < n; i++) {
        first[i] = step[i];
        second[i] = gradient[i];
    }
    normalize(n, first);
    normalize(n, second);
    for (int pass = 0; pass < 2; pass++) { /* one pass of Gram-Schmidt leaves rounding errors */
        double overlap = dot(n, first, second);
        for (size_t i = 0; i < n; i++) second[i] -= overlap * first[i];
    }
    if (sqrt(dot(n, second, second)) < 100 * DBL_EPSILON) rescale(n, second, 0);
    normalize(n, second);

    if (!curvature.multiply(curvature.context, n, first, product)) return false;
    double a = dot(n, first, product), b = dot(n, second, product);
    if (!curvature.multiply(curvature.context, n, second, product)) return false;
    double c = dot(n, second, product);

    /* A Jacobi rotation keeps the smaller eigenvalue of [a b; b c] accurate. */
    double tangent = 0;
    if (b != 0) {
        double cotangent = (c - a) / (2 * b);
        tangent = copysign(1, cotangent) / (fabs(cotangent) + hypot(1, cotangent));
    }
    double cosine = 1 / hypot(1, tangent), sine = tangent * cosine;
    double along_first = dot(n, first, gradient), along_second = dot(n, second, gradient);
    double eigenvalues[2] = {a - tangent * b, c + tangent * b};
    double rotated[2] = {cosine * along_first - sine * along_second,
                         sine * along_first + cosine * along_second};
    double solution[2];
    solve_diagonal(2, eigenvalues, rotated, radius, solution);
    for (size_t i = 0; i < n; i++)
        step[i] = (cosine * solution[0] + sine * solution[1]) * first[i]
                  + (cosine * solution[1] - sine * solution[0]) * second[i];
    return true;
}
