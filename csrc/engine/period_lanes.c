#include "period_lanes.h"

#include <string.h>

#include "backward.h"

struct Inherited {
    const Inherited *next;
    const Jet *here, *before;
};

/* Whether lanes are the request's directions, the same in all periods, and not parameters. */
static bool has_directions(SensitivityMethod method) {
    return method == METHOD_ADJOINT || method == METHOD_HESSIAN_VECTOR;
}

static size_t parameter_of(const Run *run, size_t lane) {
    return (size_t)run->free_parameters[lane - 1];
}

static void list_free_parameters(Run *run) {
    const Request *request = run->evaluation->request;
    const Range parameters = run->period->parameters;
    run->free_parameters =
        TAKE(&run->evaluation->workspace->lasting, int32_t, range_length(parameters));
    EACH(i, parameters) {
        const int32_t p = run->tables->indices[i];
        if (request->method == METHOD_VALUE || request->units[p] == 0) continue;
        run->free_parameters[run->n_free++] = p;
        run->n_dynamic += i - parameters.begin < run->period->n_dynamic;
    }
    run->parameters_move_states = run->n_dynamic > 0;
}

static void seed_parameters(Run *run) {
    const Request *request = run->evaluation->request;
    const size_t n_parameters = (size_t)run->sizes->n_parameters;
    run->parameters = TAKE(run->tape.arena, Jet *, n_parameters);
    for (size_t lane = 1; lane <= run->n_free; lane++) {
        const size_t p = parameter_of(run, lane);
        Jet *jet = run->parameters[p] = jet_new_active(&run->tape, request->parameters[p]);
        jet->reach = fabs(request->units[p]);
        if (!has_directions(request->method)) jet->lanes[lane] = request->units[p];
        for (size_t d = 0; has_directions(request->method) && d < run->tape.n_lanes; d++)
            jet->lanes[1 + d] = request->units[p] * request->directions[d * n_parameters + p];
    }
    EACH(i, run->period->parameters) {
        const int32_t p = run->tables->indices[i];
        if (!run->parameters[p]) run->parameters[p] = jet_new(&run->tape, request->parameters[p]);
    }
}

static size_t *map_lanes(const Run *run, const Run *before) {
    size_t *lane_here = TAKE(run->tape.arena, size_t, before->tape.width);
    size_t *lane_of = TAKE(run->tape.arena, size_t, run->sizes->n_parameters);
    const bool same = has_directions(run->evaluation->request->method);
    for (size_t lane = 1; !same && lane <= run->tape.n_lanes; lane++)
        lane_of[parameter_of(run, lane)] = lane;
    for (size_t lane = 1; lane <= before->tape.n_lanes; lane++)
        lane_here[lane] = same ? lane : lane_of[parameter_of(before, lane)];
    return lane_here;
}

PeriodLanes period_lanes_open(Run *run, const Run *before) {
    const Request *request = run->evaluation->request;
    const SensitivityMethod method = request->method;
    list_free_parameters(run);
    size_t n_lanes = run->n_free;
    if (has_directions(method)) n_lanes = run->n_dynamic = (size_t)request->n_directions;
    run->tape = (Tape){
        .arena = &run->evaluation->workspace->lasting,
        .n_lanes = n_lanes,
        .width = padded(1 + n_lanes),
        .pair_width = method == METHOD_SECOND_ORDER_FORWARD ? padded(pair_count(n_lanes)) : 0,
        .records = method >= METHOD_ADJOINT,
        .second_order = method == METHOD_SECOND_ORDER_FORWARD || method > METHOD_ADJOINT,
    };
    seed_parameters(run);
    run->objective = jet_new_active(&run->tape, 0);
    if (request->hessian && !has_directions(method) && method != METHOD_SECOND_ORDER_FORWARD)
        run->hessian = TAKE(run->tape.arena, double, run->tape.width * run->tape.width);
    return (PeriodLanes){run, before, before ? map_lanes(run, before) : NULL, NULL};
}

Jet *period_lanes_inherit(PeriodLanes *lanes, Jet *jet) {
    if (!jet_is_active(jet)) return jet;
    Tape *tape = &lanes->run->tape;
    const Tape *old = &lanes->before->tape;
    Jet *here = jet_new_active(tape, jet->value);
    here->reach = jet->reach;
    for (size_t k = 1; k <= old->n_lanes; k++) {
        if (!lanes->lane_here[k]) continue;
        here->lanes[lanes->lane_here[k]] = jet->lanes[k];
        for (size_t l = 1; tape->pair_width && l <= k; l++)
            if (lanes->lane_here[l])
                here->lanes[tape->width + pair_index(lanes->lane_here[k], lanes->lane_here[l])] =
                    jet->lanes[old->width + pair_index(k, l)];
    }
    Inherited *inherited = TAKE(tape->arena, Inherited, 1);
    *inherited = (Inherited){lanes->inherited, here, jet};
    lanes->inherited = inherited;
    return here;
}

static void hand_back_adjoints(const PeriodLanes *lanes) {
    Run *run = lanes->run;
    const Request *request = run->evaluation->request;
    for (const Inherited *link = lanes->inherited; link; link = link->next) {
        if (has_directions(request->method)) {
            add_scaled(link->before->adjoint, 1, link->here->adjoint, run->tape.width);
        } else {
            link->before->adjoint[0] += link->here->adjoint[0];
            close_adjoint_lanes(run, link->here);
        }
    }
    for (size_t k = 0; k < run->n_free; k++) {
        const int32_t p = run->free_parameters[k];
        const Jet *parameter = run->parameters[p];
        if (request->method != METHOD_FORWARD_ADJOINT)
            request->gradient[p] += request->units[p] * parameter->adjoint[0];
        if (request->method == METHOD_HESSIAN_VECTOR)
            request->hessian[p] += request->units[p] * parameter->adjoint[1];
        if (run->hessian) close_adjoint_lanes(run, parameter);
    }
}

void period_lanes_close(const PeriodLanes *lanes) {
    const Run *run = lanes->run;
    const Request *request = run->evaluation->request;
    const size_t width = run->tape.width;
    run->evaluation->report->value += run->objective->value;
    if (run->tape.records) hand_back_adjoints(lanes);
    if (has_directions(request->method)) return;
    for (size_t k = 1; k <= run->tape.n_lanes; k++) {
        if (request->method != METHOD_SECOND_ORDER_ADJOINT)
            request->gradient[parameter_of(run, k)] += run->objective->lanes[k];
        if (!request->hessian) continue;
        double *row = request->hessian + parameter_of(run, k) * request->n_columns;
        for (size_t l = 1; l <= run->tape.n_lanes; l++)
            row[request->column_of[parameter_of(run, l)]] +=
                run->hessian ? (run->hessian[k * width + l] + run->hessian[l * width + k]) / 2
                             : run->objective->lanes[width + pair_index(k, l)];
    }
}
