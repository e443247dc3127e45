#include "deferred_sums.h"

#include "lanes.h"

/* The prediction of order q is: for k = 1..q, for j = q..k: column[j - 1] += column[j]. */
static inline __attribute__((always_inline)) bool predict(const DeferredSums *sums, const int q,
                                                          size_t length) {
    double *columns[HIGHEST_ORDER + 1];
    columns[q] = sums->sources[0];
    bool matches = true;
    for (int j = q; j >= 1; j--) {
        columns[j - 1] = sums->targets[q - j];
        for (int m = j; m <= q; m++) matches &= columns[j - 1] != columns[m];
    }
    for (int k = 1, call = 0; k <= q; k++)
        for (int j = q; j >= k; j--, call++)
            matches &= sums->targets[call] == columns[j - 1] && sums->sources[call] == columns[j];
    if (!matches) return false;

    for (size_t i = 0; i < length; i += LANE_GROUP) {
        Vec z[HIGHEST_ORDER + 1];
        for (int j = 0; j <= q; j++) z[j] = VEC(columns[j] + i);
        for (int k = 1; k <= q; k++)
            for (int j = q; j >= k; j--) z[j - 1] += z[j];
        for (int j = 0; j < q; j++) VEC(columns[j] + i) = z[j];
    }
    return true;
}

void deferred_sums_run(DeferredSums *sums, size_t length) {
    /* Each order is a call of its own, so that its loops are unrolled into registers. */
    const int n = sums->count;
    const bool done = (n == 15 && predict(sums, 5, length)) ||
                      (n == 10 && predict(sums, 4, length)) ||
                      (n == 6 && predict(sums, 3, length)) || (n == 3 && predict(sums, 2, length));
    for (int call = 0; !done && call < n; call++)
        add_scaled(sums->targets[call], 1, sums->sources[call], length);
    sums->count = 0;
}
