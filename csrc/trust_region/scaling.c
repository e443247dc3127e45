/* Coleman and Li's affine scaling; sensifit/optimize/model.py has the formulas. */
#include "steps.h"

#include <math.h>

/* Fills the model's vectors. Returns max |v_i g_i|, which is zero at a first-order optimum. */
double scale_vectors(const ScaledModel *model, const double *x, const double *gradient,
                     const double *lower, const double *upper)
{
    double optimality = 0;
    for (size_t i = 0; i < model->n; i++) {
        double distance = gradient[i] < 0 ? upper[i] - x[i] : x[i] - lower[i];
        bool bounded = isfinite(distance);
        if (!bounded) distance = 1;
        double scale = sqrt(distance);
        model->scale[i] = scale;
        model->gradient[i] = scale * gradient[i];
        model->barrier[i] = bounded ? fabs(gradient[i]) : 0;
        /* With scale 0 no step moves the parameter, so none can take it out of bounds. */
        model->lower[i] = scale > 0 ? (lower[i] - x[i]) / scale : -INFINITY;
        model->upper[i] = scale > 0 ? (upper[i] - x[i]) / scale : INFINITY;
        optimality = fmax(optimality, distance * fabs(gradient[i]));
    }
    return optimality;
}

/* Writes D B D + C, made exactly symmetric. Returns false if an entry is not finite. */
bool scale_matrix(const ScaledModel *model, const double *matrix, double *scaled)
{
    size_t n = model->n;
    bool finite = true;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j <= i; j++) {
            double mean = 0.5 * (matrix[i * n + j] + matrix[j * n + i]);
            double entry = model->scale[i] * mean * model->scale[j];
            if (i == j) entry += model->barrier[i];
            scaled[i * n + j] = scaled[j * n + i] = entry;
            finite = finite && isfinite(entry);
        }
    }
    return finite;
}
