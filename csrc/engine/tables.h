/* A problem as the engine sees it: read-only tables, which sensifit/engine/tables.py lays out. */
#ifndef SENSIFIT_TABLES_H
#define SENSIFIT_TABLES_H

#include <stdint.h>

#include "model_abi.h"

/* The rows [begin, end) of another table. */
typedef struct {
    int32_t begin, end;
} Range;

#define EACH(i, range) for (int i = (range).begin; i < (range).end; i++)
static inline int range_length(Range range) { return range.end - range.begin; }

enum { TIME_SLOT = 0, FIRST_STATE = 1 };
enum { RATES_KERNEL, ROOTS_KERNEL, TRIGGERS_KERNEL, NO_KERNEL = -1 };

typedef struct {
    int32_t n_parameters, n_states, n_switches, n_events;
    /* Where each kind of slot starts, and where the last ends. */
    int32_t first_constant, first_argument, first_switch, first_hoisted, n_slots;
    /* The most that any kernel needs. */
    int32_t most_outputs, most_slopes, n_work;
    /* The rates' slopes by the states come first; this many. */
    int32_t n_jacobian;
    int32_t n_lu;
    Range observed_states; /* of `indices` */
} Sizes;

typedef struct {
    int32_t n_outputs;
    Range inputs; /* of `indices`: the slots before the switches that it reads */
    Range slopes;
} Kernel;

typedef struct {
    int32_t output, slot;
} Slope;

/* The term of an output's Taylor series in the changes of slots a <= b. */
typedef struct {
    int32_t output, a, b;
} Curvature;

typedef struct {
    /* Its root function is linear in time between instants, so its crossings are known ahead. */
    int32_t timed;
    /* It switches at every integer, not at zero alone. */
    int32_t staircase;
} Switch;

typedef struct {
    int32_t initially_true, persistent, values_from_trigger_time;
    int32_t delay, priority, values, assignments; /* kernels */
    Range targets;                                /* of `indices`: slots */
} Event;

/* A kernel with its arguments. With NO_KERNEL the result is the one argument. */
typedef struct {
    int32_t kernel;
    /* Of `indices`. Each is a parameter or, from n_parameters on, an entry of `numbers`. */
    Range arguments;
} Call;

typedef struct {
    int32_t slot, call;
} Change;

/* A conserved sum of states. It replaces the rate of `state` in Newton's method. */
typedef struct {
    int32_t state;
    Range terms; /* of `law_states` and `law_weights` */
} Law;

/* Experiments that begin alike share periods, which thus form trees. */
typedef struct {
    Range children; /* of `indices` */
    Range changes;
    Range parameters; /* of `indices`: all that matter here, first those that move the states */
    int32_t n_dynamic;
    Range switches; /* of `indices`: those that matter here */
    Range measurements;
    /* It goes on from its end until the model is at rest. */
    int32_t settles;
    int32_t rates_use_time;
    /* Of a first period: every trigger counts as having held before it. */
    int32_t resumes;
    Range laws;
} Period;

typedef struct {
    double start, end;
} Span;

/* Sorted by period, then time. Its kernel gives the transformed observable, the noise level and
 * the plain observable. */
typedef struct {
    int32_t call, row, is_laplace;
} Measurement;

typedef struct {
    double time, value;
} Datum;

/* A row of the LU factors, in the order of elimination. `lu` holds the reciprocal pivots by state,
 * then the entries in these ranges. */
typedef struct {
    int32_t state;
    Range lower, upper; /* of `lu`, and of `lu_columns`, which gives each entry's state */
} LuRow;

/* lu[target] -= lu[lower] * lu[upper] */
typedef struct {
    int32_t target, upper;
} LuUpdate;

#define FIRST_ORDER_TABLES(TABLE)                                                                  \
    TABLE(Sizes, sizes)                                                                            \
    TABLE(int32_t, indices)                                                                        \
    TABLE(double, numbers)                                                                         \
    TABLE(Kernel, kernels)                                                                         \
    TABLE(Slope, slopes)                                                                           \
    TABLE(Switch, switches)                                                                        \
    TABLE(Event, events)                                                                           \
    TABLE(Call, calls)                                                                             \
    TABLE(Change, changes)                                                                         \
    TABLE(Law, laws)                                                                               \
    TABLE(int32_t, law_states)                                                                     \
    TABLE(double, law_weights)                                                                     \
    TABLE(Period, periods)                                                                         \
    TABLE(Span, spans)                                                                             \
    TABLE(Range, first_periods)                                                                    \
    TABLE(Measurement, measurements)                                                               \
    TABLE(Datum, data)                                                                             \
    TABLE(LuRow, lu_rows)                                                                          \
    TABLE(int32_t, lu_columns)                                                                     \
    TABLE(int32_t, lu_of_jacobian)                                                                 \
    TABLE(Range, lu_update_ranges)                                                                 \
    TABLE(LuUpdate, lu_updates)

typedef struct {
    int32_t most_curvatures, n_work;
} SecondSizes;

#define SECOND_ORDER_TABLES(TABLE)                                                                 \
    TABLE(SecondSizes, second_sizes)                                                               \
    TABLE(Range, kernel_curvatures)                                                                \
    TABLE(Curvature, curvatures)

typedef struct {
    const ModelCode *code, *second_code;
#define DECLARE_TABLE(type, name) const type *name;
    FIRST_ORDER_TABLES(DECLARE_TABLE)
    SECOND_ORDER_TABLES(DECLARE_TABLE)
#undef DECLARE_TABLE
} Tables;

#endif
