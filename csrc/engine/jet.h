/* Numbers that carry their derivatives by the parameters.
 *
 * All that happens between integrations (initial values, events, the shift of a switch time, a
 * steady state's equations, the likelihood) is written once, as Taylor terms between jets:
 *
 *     out += derivative * change(a)        out += weight * change(a) * change(b)
 *
 * Each term is applied at once to the forward derivatives, and recorded on a tape from which the
 * adjoint methods apply its transpose. So every method differentiates the same computation. */
#ifndef SENSIFIT_JET_H
#define SENSIFIT_JET_H

#include <stdbool.h>

#include "arena.h"

typedef struct {
    double value;
    /* Roughly how far it moves if the parameters move by their units. */
    double reach;
    /* Null if no parameter moves it. Otherwise lane 0 is zero, lanes 1 to n_lanes are the first
     * derivatives, and from `width` on come the second derivatives, if those are carried. */
    double *lanes;
    /* Lane 0 is the objective's derivative by this jet; the other lanes are that number's own
     * derivatives. Null unless `lanes` is set and the tape records. */
    double *adjoint;
} Jet;

typedef struct Term Term;

typedef struct {
    Arena *arena;
    size_t n_lanes, width, pair_width;
    bool records, second_order;
    /* While set, new jets have no derivatives. */
    bool suspended;
    const Term *last;
} Tape;

static inline bool jet_is_active(const Jet *jet) { return jet && jet->lanes; }

Jet *jet_new(Tape *tape, double value);
/* A jet with room for derivatives, which start at zero. */
Jet *jet_new_active(Tape *tape, double value);

/* A jet's terms must all be added before it is used in another's. Null counts as constant. */
void jet_add_linear(Tape *tape, Jet *out, double derivative, Jet *a);
void jet_add_product(Tape *tape, Jet *out, double weight, Jet *a, Jet *b);

/* Hands adjoints back through the terms that were recorded after `position`, and drops them. */
void tape_reverse(Tape *tape, const Term *position);

#endif
