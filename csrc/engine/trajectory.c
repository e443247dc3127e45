#include "trajectory.h"

#include <stdlib.h>
#include <string.h>

#include "lanes.h"

/* A node is its clock and order, padded to a group of lanes, and then its block. */
enum { CLOCK, ORDER, HEADER = LANE_GROUP };

static double *node_at(const Trajectory *trajectory, const Path *path, size_t node) {
    return trajectory->data + path->offset + node * (HEADER + path->block_length);
}

void trajectory_clear(Trajectory *trajectory) {
    trajectory->used = 0;
    trajectory->generation++;
}

void trajectory_free(Trajectory *trajectory) {
    free(trajectory->data);
    *trajectory = (Trajectory){0};
}

Path path_begin(Trajectory *trajectory, size_t block_length) {
    return (Path){trajectory->generation, trajectory->used, block_length, 0};
}

bool path_append(Trajectory *trajectory, Path *path, double s, int order, const double *block) {
    const size_t needed = trajectory->used + HEADER + path->block_length;
    if (needed > trajectory->capacity) {
        double *grown = realloc(trajectory->data, 2 * needed * sizeof(double));
        if (!grown) return false;
        trajectory->data = grown;
        trajectory->capacity = 2 * needed;
    }
    double *node = node_at(trajectory, path, path->n_nodes++);
    node[CLOCK] = s;
    node[ORDER] = order;
    memcpy(node + HEADER, block, path->block_length * sizeof(double));
    trajectory->used = needed;
    return true;
}

void path_drop(Trajectory *trajectory, const Path *path) { trajectory->used = path->offset; }

double path_clock(const Trajectory *trajectory, const Path *path, size_t node) {
    return node_at(trajectory, path, node)[CLOCK];
}

const double *path_block(const Trajectory *trajectory, const Path *path, size_t node) {
    return node_at(trajectory, path, node) + HEADER;
}

void stencil_place(Stencil *stencil, const Trajectory *trajectory, const Path *path, size_t last) {
    if (stencil->last == last) return;
    const size_t order = (size_t)node_at(trajectory, path, last)[ORDER];
    stencil->last = last;
    stencil->n_nodes = 1 + (order < last ? order : last);
    for (size_t j = 0; j < stencil->n_nodes; j++)
        stencil->nodes[j] = path_clock(trajectory, path, last - j);
    stencil->unit = 1 / (stencil->nodes[0] - stencil->nodes[1]);
    for (size_t j = 0; j < stencil->n_nodes; j++) {
        double product = 1;
        for (size_t m = 0; m < stencil->n_nodes; m++)
            if (m != j) product *= (stencil->nodes[j] - stencil->nodes[m]) * stencil->unit;
        stencil->scales[j] = 1 / product;
    }
}

void stencil_seek(Stencil *stencil, const Trajectory *trajectory, const Path *path, double s) {
    size_t last = stencil->last ? stencil->last : path->n_nodes - 1;
    while (last > 1 && s <= path_clock(trajectory, path, last - 1)) last--;
    while (last + 1 < path->n_nodes && s > path_clock(trajectory, path, last)) last++;
    stencil_place(stencil, trajectory, path, last);
}

void stencil_weigh(Stencil *stencil, double s) {
    /* Each weight is the product of the distances to the nodes before it and to those after. */
    double product = 1;
    for (size_t j = 0; j < stencil->n_nodes; j++) {
        stencil->weights[j] = stencil->scales[j] * product;
        product *= (s - stencil->nodes[j]) * stencil->unit;
    }
    product = 1;
    for (size_t j = stencil->n_nodes; j-- > 0;) {
        stencil->weights[j] *= product;
        product *= (s - stencil->nodes[j]) * stencil->unit;
    }
}

void stencil_differentiate(Stencil *stencil) {
    stencil->weights[0] = 0;
    for (size_t j = 1; j < stencil->n_nodes; j++) {
        stencil->weights[j] =
            stencil->scales[j] / (stencil->scales[0] * (stencil->nodes[0] - stencil->nodes[j]));
        stencil->weights[0] -= stencil->weights[j];
    }
}
