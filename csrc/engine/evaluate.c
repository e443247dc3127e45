#include "evaluate.h"

#include "backward.h"
#include "events.h"
#include "kernel.h"
#include "period_lanes.h"
#include "timeline.h"

static const size_t KEPT_TRAJECTORY_BYTES = (size_t)64 << 20;

/* A period whose successors are being run. */
typedef struct OpenPeriod {
    struct OpenPeriod *parent;
    Run run;
    PeriodLanes lanes;
    Range children;
    ArenaMark mark;
} OpenPeriod;

static void inherit(Run *run, PeriodLanes *lanes) {
    for (int slot = FIRST_STATE; slot < run->sizes->first_argument; slot++)
        run->frame[slot] = period_lanes_inherit(lanes, lanes->before->frame[slot]);
    for (Pending *pending = run->agenda->pending; pending; pending = pending->next) {
        pending->offset = period_lanes_inherit(lanes, pending->offset);
        if (!pending->values) continue;
        const int n = run->tables->kernels[run->tables->events[pending->event].values].n_outputs;
        Jet **values = TAKE(run->tape.arena, Jet *, n);
        for (int i = 0; i < n; i++) values[i] = period_lanes_inherit(lanes, pending->values[i]);
        pending->values = values;
    }
}

static void apply_changes(Run *run) {
    const Range changes = run->period->changes;
    Jet **values = TAKE(run->tape.arena, Jet *, range_length(changes));
    EACH(i, changes)
        values[i - changes.begin] =
            call_apply(run, &run->tables->calls[run->tables->changes[i].call]);
    EACH(i, changes) {
        const int slot = run->tables->changes[i].slot;
        run->frame[slot] = values[i - changes.begin];
        if (slot < run->sizes->first_constant && !isfinite(run->frame[slot]->value))
            run_fail(run, FAILED_INITIAL_VALUE, run->time, slot);
    }
    load_constants(run);
}

static OpenPeriod *open_period(Evaluation *evaluation, int index, OpenPeriod *parent) {
    const Tables *tables = evaluation->tables;
    const Sizes *sizes = tables->sizes;
    const Run *before = parent ? &parent->run : NULL;
    Arena *arena = &evaluation->workspace->lasting;
    const ArenaMark mark = arena_mark(arena);
    OpenPeriod *open = TAKE(arena, OpenPeriod, 1);
    *open =
        (OpenPeriod){.parent = parent, .children = tables->periods[index].children, .mark = mark};
    Run *run = &open->run;
    *run = (Run){
        .evaluation = evaluation,
        .tables = tables,
        .sizes = sizes,
        .period = &tables->periods[index],
        .scratch = &evaluation->workspace->scratch,
        .time = tables->spans[index].start,
        .frame = TAKE(arena, Jet *, sizes->first_switch),
        .switches = TAKE(arena, SwitchState, sizes->n_switches),
        .triggers = TAKE(arena, TriggerState, sizes->n_events),
        .next_measurement = tables->periods[index].measurements.begin,
    };
    open->lanes = period_lanes_open(run, before);
    run->agenda = agenda_new(run, before ? before->agenda : NULL);
    run->frame[TIME_SLOT] = jet_new(&run->tape, run->time);
    if (before) inherit(run, &open->lanes);
    apply_changes(run);
    timeline_run(run, tables->spans[index].end);
    return open;
}

/* A period goes backwards only after all that follow it have handed back their adjoints. */
static void run_tree(Evaluation *evaluation, int root) {
    const bool *skipped = evaluation->request->skipped;
    if (skipped[root]) return;
    for (OpenPeriod *open = open_period(evaluation, root, NULL); open;) {
        if (range_length(open->children)) {
            const int child = evaluation->tables->indices[open->children.begin++];
            if (!skipped[child]) open = open_period(evaluation, child, open);
            continue;
        }
        if (open->run.tape.records) backward_pass(&open->run);
        period_lanes_close(&open->lanes);
        arena_release(&evaluation->workspace->lasting, open->mark);
        open = open->parent;
    }
}

static void run_all(Evaluation *evaluation) {
    const Tables *tables = evaluation->tables;
    const Sizes *sizes = tables->sizes;
    const SecondSizes second = tables->second_code ? *tables->second_sizes : (SecondSizes){0, 0};
    Arena *arena = &evaluation->workspace->lasting;
    evaluation->v = TAKE(arena, double, sizes->n_slots);
    evaluation->outputs = TAKE(arena, double, sizes->most_outputs);
    evaluation->jacobian = TAKE(arena, double, sizes->most_entries);
    evaluation->second_order = TAKE(arena, double, second.most_terms);
    evaluation->work =
        TAKE(arena, double, sizes->n_work > second.n_work ? sizes->n_work : second.n_work);
    EACH(i, sizes->first_periods) run_tree(evaluation, tables->indices[i]);
}

void evaluate(const Tables *tables, const Request *request, Workspace *workspace, Report *report) {
    *report = (Report){.status = SUCCEEDED, .period = -1};
    if (!workspace->stepper && !(workspace->stepper = stepper_new())) {
        report->status = FAILED_MEMORY;
        return;
    }
    Evaluation evaluation = {
        .tables = tables, .request = request, .report = report, .workspace = workspace};
    workspace->lasting.exhausted = workspace->scratch.exhausted = &evaluation.failed;
    switch (setjmp(evaluation.failed)) {
    case 0:
        run_all(&evaluation);
        break;
    case ARENA_EXHAUSTED:
        report->status = FAILED_MEMORY;
        break;
    default:
        break;
    }
    workspace->lasting.exhausted = workspace->scratch.exhausted = NULL;
    arena_reset(&workspace->lasting);
    arena_reset(&workspace->scratch);
    trajectory_clear(&workspace->trajectory);
    if (workspace->trajectory.capacity * sizeof(double) > KEPT_TRAJECTORY_BYTES)
        trajectory_free(&workspace->trajectory);
}

void workspace_free(Workspace *workspace) {
    arena_free(&workspace->lasting);
    arena_free(&workspace->scratch);
    stepper_free(workspace->stepper);
    trajectory_free(&workspace->trajectory);
}
