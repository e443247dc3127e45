#include "jet.h"

#include "lanes.h"

struct Term {
    const Term *previous;
    const Jet *out, *a, *b; /* b is null in a first-order term */
    double weight;
};

static void activate(Tape *tape, Jet *jet) {
    if (jet->lanes) return;
    jet->lanes = TAKE(tape->arena, double, tape->width + tape->pair_width);
    if (tape->records) jet->adjoint = TAKE(tape->arena, double, tape->width);
}

static void record(Tape *tape, const Jet *out, double weight, const Jet *a, const Jet *b) {
    Term *term = TAKE(tape->arena, Term, 1);
    *term = (Term){tape->last, out, a, b, weight};
    tape->last = term;
}

Jet *jet_new(Tape *tape, double value) {
    Jet *jet = TAKE(tape->arena, Jet, 1);
    jet->value = value;
    return jet;
}

Jet *jet_new_active(Tape *tape, double value) {
    Jet *jet = jet_new(tape, value);
    activate(tape, jet);
    return jet;
}

void jet_add_linear(Tape *tape, Jet *out, double derivative, Jet *a) {
    if (!jet_is_active(a) || derivative == 0 || tape->suspended) return;
    activate(tape, out);
    out->reach += fabs(derivative) * a->reach;
    add_scaled(out->lanes, derivative, a->lanes, tape->width + tape->pair_width);
    if (tape->records) record(tape, out, derivative, a, NULL);
}

void jet_add_product(Tape *tape, Jet *out, double weight, Jet *a, Jet *b) {
    if (!tape->second_order || tape->suspended) return;
    if (!jet_is_active(a) || !jet_is_active(b) || weight == 0) return;
    activate(tape, out);
    if (tape->pair_width)
        add_pairs(out->lanes + tape->width, weight, b->lanes, a->lanes, tape->n_lanes);
    if (tape->records) record(tape, out, weight, a, b);
}

void tape_reverse(Tape *tape, const Term *position) {
    for (; tape->last != position; tape->last = tape->last->previous) {
        const Term *term = tape->last;
        if (term->b) {
            const double weight = term->weight * term->out->adjoint[0];
            add_scaled(term->a->adjoint, weight, term->b->lanes, tape->width);
            add_scaled(term->b->adjoint, weight, term->a->lanes, tape->width);
        } else {
            add_scaled(term->a->adjoint, term->weight, term->out->adjoint, tape->width);
        }
    }
}
