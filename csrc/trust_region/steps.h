/* The arithmetic of one trust-region step. Matrices are symmetric, dense and row-major. */
#ifndef SENSIFIT_STEPS_H
#define SENSIFIT_STEPS_H

#include <stdbool.h>
#include <stddef.h>

/* The model m(p) = gradient . p + p . M p / 2 in Coleman and Li's scaled variables. */
typedef struct {
    size_t n;
    double *scale;     /* a step p moves the parameters by scale * p */
    double *gradient;
    double *barrier;   /* the diagonal that the bounds add to M */
    double *lower;     /* the bounds on p */
    double *upper;
} ScaledModel;

enum { MODEL_VECTORS = 5 };

/* Products with M, which need not exist as a matrix. `multiply` returns false on failure. */
typedef struct {
    bool (*multiply)(void *context, size_t n, const double *vector, double *product);
    void *context;
} Curvature;

/* In the order of `StepKind` in sensifit/optimize/step_back.py. */
typedef enum { STEP_INSIDE, STEP_TRUNCATED, STEP_REFLECTED, STEP_PROJECTED, STEP_CAUCHY } StepKind;

typedef struct {
    double radius;
    double reach; /* the share of the way to a bound that a step may go, below 1 */
    bool truncate;
    bool project;
    long max_reflections;
} StepBackRule;

typedef struct {
    StepKind kind;
    long reflections;
} StepBackOutcome;

static inline double dot(size_t n, const double *a, const double *b)
{
    double sum = 0;
    for (size_t i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline void multiply(size_t n, const double *matrix, const double *vector, double *product)
{
    for (size_t i = 0; i < n; i++) product[i] = dot(n, matrix + i * n, vector);
}

/* scaling.c */
double scale_vectors(const ScaledModel *model, const double *x, const double *gradient,
                     const double *lower, const double *upper);
bool scale_matrix(const ScaledModel *model, const double *matrix, double *scaled);

/* subproblem.c. `work` holds n (n + 1) numbers for solve_convex and 3 n for solve_plane. */
void solve_diagonal(size_t n, const double *eigenvalues, const double *gradient, double radius,
                    double *step);
bool solve_convex(size_t n, const double *matrix, const double *gradient, double radius,
                  double *step, double *work);
bool solve_plane(size_t n, Curvature curvature, const double *gradient, double radius,
                 double *step, double *work);

/* step_back.c. `work` holds STEP_BACK_VECTORS * n numbers. */
enum { STEP_BACK_VECTORS = 5 };
bool step_back(const ScaledModel *model, Curvature curvature, StepBackRule rule, double *step,
               double *work, StepBackOutcome *outcome);

#endif
