/* Replaces a step that leaves the bounds; sensifit/optimize/step_back.py describes the rules. */
#include "steps.h"

#include <math.h>
#include <string.h>

typedef struct {
    const ScaledModel *model;
    Curvature curvature;
    StepBackRule rule;
    /* A walk along straight legs: where it is, and the model's gradient and value there. */
    double *position, *gradient, value;
    double *direction, *product;
    long reflections;
    /* The best candidate so far. */
    double *best, best_value;
    StepBackOutcome *outcome;
} Search;

static bool is_inside(const ScaledModel *model, const double *step)
{
    for (size_t i = 0; i < model->n; i++)
        if (step[i] < model->lower[i] || step[i] > model->upper[i]) return false;
    return true;
}

static void begin_walk(Search *search)
{
    size_t bytes = search->model->n * sizeof(double);
    memset(search->position, 0, bytes);
    memcpy(search->gradient, search->model->gradient, bytes);
    search->value = 0;
    search->reflections = 0;
}

/* How many times `direction` fits before the first bound, and which parameter meets it. */
static double room_in_box(const Search *search, size_t *wall)
{
    double room = INFINITY;
    for (size_t i = 0; i < search->model->n; i++) {
        double direction = search->direction[i];
        if (direction == 0) continue;
        double bound = direction > 0 ? search->model->upper[i] : search->model->lower[i];
        double reached = (search->rule.reach * bound - search->position[i]) / direction;
        if (reached < room) {
            room = reached;
            *wall = i;
        }
    }
    return fmax(room, 0);
}

/* The positive root t of |position + t direction| = radius. */
static double room_in_ball(const Search *search)
{
    size_t n = search->model->n;
    double a = dot(n, search->direction, search->direction);
    if (a == 0) return 0;
    double b = dot(n, search->position, search->direction);
    double gap = fmax(
        search->rule.radius * search->rule.radius - dot(n, search->position, search->position), 0);
    double root = sqrt(b * b + a * gap);
    return b > 0 ? gap / (b + root) : (root - b) / a;
}

/* Moves to the model's minimum on the leg, and returns how far that was, or NaN on failure. */
static double walk_leg(Search *search, double room)
{
    size_t n = search->model->n;
    if (!search->curvature.multiply(search->curvature.context, n, search->direction,
                                    search->product))
        return NAN;
    double linear = dot(n, search->gradient, search->direction);
    double quadratic = dot(n, search->direction, search->product);
    double distance;
    if (quadratic > 0)
        distance = fmin(fmax(-linear / quadratic, 0), room);
    else
        distance = linear + 0.5 * quadratic * room <= 0 ? room : 0;
    search->value += distance * (linear + 0.5 * quadratic * distance);
    for (size_t i = 0; i < n; i++) {
        search->position[i] += distance * search->direction[i];
        search->gradient[i] += distance * search->product[i];
    }
    return distance;
}

/* Walks along `direction` to the first minimum, turning at up to `max_reflections` bounds. */
static bool try_path(Search *search, StepKind kind, long max_reflections)
{
    begin_walk(search);
    for (;;) {
        size_t wall = 0;
        double to_wall = room_in_box(search, &wall);
        double distance = walk_leg(search, fmin(to_wall, room_in_ball(search)));
        if (isnan(distance)) return false;
        if (search->value < search->best_value) {
            search->best_value = search->value;
            memcpy(search->best, search->position, search->model->n * sizeof(double));
            search->outcome->kind = search->reflections > 0 ? STEP_REFLECTED : kind;
            search->outcome->reflections = search->reflections;
        }
        if (distance < to_wall || search->reflections == max_reflections) return true;
        search->direction[wall] = -search->direction[wall];
        search->reflections++;
    }
}

/* Returns false if a product with the curvature failed. */
bool step_back(const ScaledModel *model, Curvature curvature, StepBackRule rule, double *step,
               double *work, StepBackOutcome *outcome)
{
    size_t n = model->n;
    *outcome = (StepBackOutcome){STEP_INSIDE, 0};
    if (is_inside(model, step)) return true;

    Search search = {.model = model, .curvature = curvature, .rule = rule, .position = work,
                     .gradient = work + n, .direction = work + 2 * n, .product = work + 3 * n,
                     .best = work + 4 * n, .best_value = 0, .outcome = outcome};
    memset(search.best, 0, n * sizeof(double));
    outcome->kind = STEP_CAUCHY;

    for (size_t i = 0; i < n; i++) search.direction[i] = -model->gradient[i];
    if (!try_path(&search, STEP_CAUCHY, 0)) return false;
    if (rule.truncate) {
        memcpy(search.direction, step, n * sizeof(double));
        if (!try_path(&search, STEP_TRUNCATED, rule.max_reflections)) return false;
    }
    if (rule.project) {
        for (size_t i = 0; i < n; i++)
            search.direction[i] =
                fmin(fmax(step[i], rule.reach * model->lower[i]), rule.reach * model->upper[i]);
        if (!try_path(&search, STEP_PROJECTED, 0)) return false;
    }
    memcpy(step, search.best, n * sizeof(double));
    return true;
}
