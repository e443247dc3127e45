/* A problem as the engine sees it: read-only tables, which sensifit/engine/tables.py lays out.
 * sensifit/engine/columns.py repeats the structs. */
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
enum {
    RHS_KERNEL,
    ROOTS_KERNEL,
    TRIGGERS_KERNEL,
    ARGUMENTS_KERNEL,
    GROSS_RATES_KERNEL,
    FLUXES_KERNEL,
    NO_KERNEL = -1
};
/* The outputs of a measurement's kernel. */
enum { OUTPUT_TRANSFORMED, OUTPUT_NOISE, OUTPUT_PLAIN };
/* What an output of ARGUMENTS_KERNEL is: see sensifit/symbolic/time_inputs.py. */
typedef enum { ARGUMENT_EXPONENT, ARGUMENT_PHASE, ARGUMENT_DENOMINATOR } ArgumentKind;
enum { NO_SWITCH = -1 };

typedef struct {
    int32_t n_parameters, n_states, n_switches, n_events, n_kernels, n_periods, n_measurements,
        n_knots;
    /* Where each kind of slot starts, and where the last ends. */
    int32_t first_constant, first_argument, first_switch, first_tolerance, first_hoisted, n_slots;
    /* The most that any kernel needs. */
    int32_t most_outputs, most_entries, n_work;
    /* In the Jacobian of the right-hand side, this many entries by the states come first. */
    int32_t n_state_entries;
    /* The entries of the LU factors, and the multiplications that it takes to find them. */
    int32_t n_lu, n_lu_operations;
    Range observed_states, first_periods; /* of `indices` */
} Sizes;

typedef struct {
    int32_t n_outputs;
    Range inputs; /* of `indices`: the slots before the switches that it reads */
    Range jacobian;
} Kernel;

typedef struct {
    int32_t output, slot;
} JacobianEntry;

/* The term of an output's Taylor series in the changes of slots a <= b. */
typedef struct {
    int32_t output, a, b;
} SecondOrderTerm;

typedef struct {
    /* Its root function is linear in time between instants, so its crossings are known ahead. */
    int32_t timed;
    /* It switches at every integer, not at zero alone. */
    int32_t staircase;
    /* Of a position in a table: a timed staircase whose level j is at the j-th of these `knots`. */
    Range knots;
    /* If it may slide: the switch that is 1 while it does. The next two are its guards, whose root
     * functions are its own one's rates of change above it and below it. */
    int32_t latch;
    /* Of a guard: the switch that it guards. */
    int32_t guards;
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
    Range terms; /* of `term_indices`, which are states here, and `term_weights` */
} Law;

/* `stoichiometry` has each state's terms, whose indices are outputs of FLUXES_KERNEL. Both are
 * empty unless a period equilibrates. */

/* Experiments that begin alike share periods, which thus form trees. */
typedef struct {
    Range children; /* of `indices` */
    Range changes;
    Range parameters; /* of `indices`: all that matter here, first those that move the states */
    int32_t n_dynamic;
    Range switches; /* of `indices`: those that matter here */
    Range measurements;
    /* It goes on from its end until it reaches a steady state. */
    int32_t equilibrates;
    int32_t uses_time;
    /* Of a first period: every trigger counts as having held before it. */
    int32_t resumes;
    /* Of `indices`: the states that an equilibration holds still, since they reach no measurement,
     * and those that only time events. */
    Range frozen, timers;
    Range laws;
} Period;

typedef struct {
    double start, end;
} Span;

/* Sorted by period, then time. */
typedef struct {
    int32_t call, row, distribution;
} Measurement;

typedef struct {
    double time, value;
    /* The ends of a censored measurement's range, transformed like `value`. NaN for any other. */
    double lower, upper;
} Datum;

/* A row of the LU factors, in the order of elimination. `lu` holds the reciprocal pivots by state,
 * then the entries in these ranges. */
typedef struct {
    int32_t state;
    /* Of `lu`, and of `lu_columns` and `lu_ranks`, which give the state of each entry's column and
     * its place in the order of elimination. */
    Range lower, upper;
} LuPivot;

/* Each table's row type, its name, the type of its numbers, and how many rows it must have. */
enum { ANY_LENGTH = -1 };
#define FIRST_ORDER_TABLES(TABLE)                                                                  \
    TABLE(Sizes, sizes, int32_t, 1)                                                                \
    TABLE(int32_t, indices, int32_t, ANY_LENGTH)                                                   \
    TABLE(double, numbers, double, ANY_LENGTH)                                                     \
    TABLE(Kernel, kernels, int32_t, sizes->n_kernels)                                              \
    TABLE(JacobianEntry, jacobian, int32_t, tables->kernels[sizes->n_kernels - 1].jacobian.end)    \
    TABLE(Switch, switches, int32_t, sizes->n_switches)                                            \
    TABLE(double, knots, double, sizes->n_knots)                                                   \
    TABLE(int32_t, argument_kinds, int32_t, tables->kernels[ARGUMENTS_KERNEL].n_outputs)           \
    TABLE(Event, events, int32_t, sizes->n_events)                                                 \
    TABLE(Call, calls, int32_t, ANY_LENGTH)                                                        \
    TABLE(Change, changes, int32_t, ANY_LENGTH)                                                    \
    TABLE(Law, laws, int32_t, ANY_LENGTH)                                                          \
    TABLE(Range, stoichiometry, int32_t, sizes->n_states)                                          \
    TABLE(int32_t, term_indices, int32_t, ANY_LENGTH)                                              \
    TABLE(double, term_weights, double, ANY_LENGTH)                                                \
    TABLE(Period, periods, int32_t, sizes->n_periods)                                              \
    TABLE(Span, spans, double, sizes->n_periods)                                                   \
    TABLE(Measurement, measurements, int32_t, sizes->n_measurements)                               \
    TABLE(Datum, data, double, sizes->n_measurements)                                              \
    TABLE(LuPivot, lu_pivots, int32_t, sizes->n_states)                                            \
    TABLE(int32_t, lu_columns, int32_t, sizes->n_lu)                                               \
    TABLE(int32_t, lu_ranks, int32_t, sizes->n_lu)                                                 \
    TABLE(int32_t, lu_of_jacobian, int32_t, sizes->n_state_entries)

typedef struct {
    int32_t most_terms, n_work;
} SecondSizes;

#define SECOND_ORDER_TABLES(TABLE)                                                                 \
    TABLE(SecondSizes, second_sizes, int32_t, 1)                                                   \
    TABLE(Range, kernel_terms, int32_t, sizes->n_kernels)                                          \
    TABLE(SecondOrderTerm, second_order, int32_t, tables->kernel_terms[sizes->n_kernels - 1].end)

typedef struct {
    const ModelCode *code, *second_code;
#define DECLARE_TABLE(type, name, number, length) const type *name;
    FIRST_ORDER_TABLES(DECLARE_TABLE)
    SECOND_ORDER_TABLES(DECLARE_TABLE)
#undef DECLARE_TABLE
} Tables;

#endif
