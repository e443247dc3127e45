#include "kernel.h"

bool kernel_load(const Run *run, int kernel, Jet *const *frame) {
    bool active = false;
    EACH(i, run->tables->kernels[kernel].inputs) {
        const int slot = run->tables->indices[i];
        run->evaluation->v[slot] = frame[slot]->value;
        active |= jet_is_active(frame[slot]);
    }
    return active && !run->tape.suspended;
}

const double *kernel_values(const Run *run, int kernel) {
    const Evaluation *e = run->evaluation;
    kernel_load(run, kernel, run->frame);
    run->tables->code->kernels[kernel].values(e->v, e->outputs, e->work);
    return e->outputs;
}

static bool within(Range range, int i) { return range.begin <= i && i < range.end; }

void kernel_apply_some(Run *run, int kernel, Jet *const *frame, Range wanted, Jet **outputs) {
    const Evaluation *e = run->evaluation;
    const Tables *tables = run->tables;
    const KernelCode *code = &tables->code->kernels[kernel];
    const bool active = kernel_load(run, kernel, frame);
    if (active)
        code->jacobian(e->v, e->outputs, e->jacobian, e->work);
    else
        code->values(e->v, e->outputs, e->work);
    EACH(i, wanted) outputs[i - wanted.begin] = jet_new(&run->tape, e->outputs[i]);
    if (!active) return;

    const Range jacobian = tables->kernels[kernel].jacobian;
    EACH(i, jacobian) {
        const JacobianEntry entry = tables->jacobian[i];
        if (within(wanted, entry.output))
            jet_add_linear(&run->tape, outputs[entry.output - wanted.begin],
                           e->jacobian[i - jacobian.begin], frame[entry.slot]);
    }
    if (!run->tape.second_order) return;

    const Range second_order = tables->kernel_terms[kernel];
    tables->second_code->kernels[kernel].second_order(e->v, e->second_order, e->work);
    EACH(i, second_order) {
        const SecondOrderTerm term = tables->second_order[i];
        if (within(wanted, term.output))
            jet_add_product(&run->tape, outputs[term.output - wanted.begin],
                            e->second_order[i - second_order.begin], frame[term.a], frame[term.b]);
    }
}

Jet **kernel_apply(Run *run, int kernel, Jet *const *frame) {
    const int n_outputs = run->tables->kernels[kernel].n_outputs;
    Jet **outputs = TAKE(run->tape.arena, Jet *, n_outputs);
    kernel_apply_some(run, kernel, frame, (Range){0, n_outputs}, outputs);
    return outputs;
}

void call_bind(Run *run, const Call *call, Jet *constants) {
    Jet **argument = run->frame + run->sizes->first_argument;
    EACH(i, call->arguments) {
        const int source = run->tables->indices[i];
        if (source < run->sizes->n_parameters) {
            *argument++ = run->parameters[source];
        } else {
            constants->value = run->tables->numbers[source - run->sizes->n_parameters];
            *argument++ = constants++;
        }
    }
}

Jet *call_apply(Run *run, const Call *call) {
    call_bind(run, call, TAKE(run->tape.arena, Jet, range_length(call->arguments)));
    if (call->kernel == NO_KERNEL) return run->frame[run->sizes->first_argument];
    return kernel_apply(run, call->kernel, run->frame)[0];
}

void load_constants(const Run *run) {
    const Evaluation *e = run->evaluation;
    for (int slot = run->sizes->first_constant; slot < run->sizes->first_argument; slot++)
        e->v[slot] = run->frame[slot]->value;
    run->tables->code->hoist(e->v, e->v + run->sizes->first_hoisted, e->work);
}
