/* The forward solution at the end of each step, which backward passes interpolate. */
#ifndef SENSIFIT_TRAJECTORY_H
#define SENSIFIT_TRAJECTORY_H

#include <stdbool.h>
#include <stddef.h>

/* A stack of paths. Clearing it makes every path stale; their owners then integrate again. */
typedef struct {
    double *data;
    size_t used, capacity;
    unsigned long generation;
} Trajectory;

/* The nodes of one integration. Node 0 is its start. */
typedef struct {
    unsigned long generation;
    size_t offset, block_length, n_nodes;
} Path;

enum { MOST_STENCIL_NODES = 6 };

/* The polynomial of one step: through its end, and as many nodes before as the step's order. */
typedef struct {
    size_t last; /* the step ends at this node; 0 before first use */
    size_t n_nodes;
    /* `scales` are the barycentric weights, for distances that are multiplied by `unit`. */
    double nodes[MOST_STENCIL_NODES], scales[MOST_STENCIL_NODES], unit;
    /* The nodes' Lagrange weights at the point of the latest stencil_weigh. */
    double weights[MOST_STENCIL_NODES];
} Stencil;

static inline size_t stencil_node(const Stencil *stencil, size_t j) { return stencil->last - j; }

void trajectory_clear(Trajectory *trajectory);
void trajectory_free(Trajectory *trajectory);

Path path_begin(Trajectory *trajectory, size_t block_length);
/* Only the latest path can grow. False if memory runs out. */
bool path_append(Trajectory *trajectory, Path *path, double s, int order, const double *block);
/* Frees the path and all later ones. */
void path_drop(Trajectory *trajectory, const Path *path);

double path_clock(const Trajectory *trajectory, const Path *path, size_t node);
const double *path_block(const Trajectory *trajectory, const Path *path, size_t node);

/* Moves the stencil to the step that ends at node `last`, or to the one that holds `s`. */
void stencil_place(Stencil *stencil, const Trajectory *trajectory, const Path *path, size_t last);
void stencil_seek(Stencil *stencil, const Trajectory *trajectory, const Path *path, double s);
void stencil_weigh(Stencil *stencil, double s);
/* Sets the weights of the derivative at the step's end, which are those of a BDF formula. */
void stencil_differentiate(Stencil *stencil);

#endif
