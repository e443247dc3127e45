/* Operations of the expression graph that C lacks. Each generated file holds a copy. */

static inline double pow_below(double base, double exponent, double above) {
    return base == 0 ? exponent == 0 : above / base;
}

static inline double log_or_zero(double x) { return x == 0 ? 0 : __builtin_log(x); }

/* j at the knot j, and j + 1/2 between that and the next. */
static inline double position(double x, const double *knots, int n) {
    int below = -1;
    for (int above = n; above - below > 1;) {
        const int middle = (below + above) / 2;
        if (knots[middle] <= x)
            below = middle;
        else
            above = middle;
    }
    return x != x ? x : below + (below >= 0 && knots[below] == x ? 0 : 0.5);
}

static inline double lookup(double index, const double *values, int n) {
    return index >= 0 && index < n ? values[(int)index] : __builtin_nan("");
}

/* Of order 0 or 1: by recurrence up to 16, then the asymptotic series (DLMF 5.11.2 and 5.15.8). */
static inline double polygamma(double order, double x) {
    double sum = 0;
    if (!(x > -1e4)) return __builtin_nan("");
    for (; x < 16; x += 1) sum += order ? 1 / (x * x) : -1 / x;
    const double r = 1 / (x * x);
    if (order)
        return sum + r / 2 +
               (1 + r * (1. / 6 - r * (1. / 30 - r * (1. / 42 - r * (1. / 30 - r * 5 / 66))))) / x;
    return sum + __builtin_log(x) - 0.5 / x -
           r * (1. / 12 - r * (1. / 120 - r * (1. / 252 - r * (1. / 240 - r / 132))));
}
