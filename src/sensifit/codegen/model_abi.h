/* What the engine and a model's generated code agree on. The engine includes this file, and each
 * generated file starts with a copy of it. */
#ifndef SENSIFIT_MODEL_ABI_H
#define SENSIFIT_MODEL_ABI_H

#define SENSIFIT_MODEL_ABI 3

/* Four lanes of a block. They need no more alignment than a double. */
typedef double Vec __attribute__((vector_size(32), aligned(8), may_alias));

/* Every function reads the slots `v`: time, states, constants, arguments, switches, the states'
 * absolute tolerances, rtol and hoisted constants, in that order. `work` is scratch space. */
typedef struct {
    void (*values)(const double *v, double *outputs, double *work);
    /* The values again, with the nonzero first derivatives. */
    void (*jacobian)(const double *v, double *outputs, double *jacobian, double *work);
    /* The coefficients of the second-order terms of the Taylor series. */
    void (*second_order)(const double *v, double *second_order, double *work);
} KernelCode;

/* A model has two libraries. The second, built on first use, fills in `second_order` only. */
typedef struct {
    int abi;
    const KernelCode *kernels;
    /* Computes what the right-hand side needs of the constants alone. */
    void (*hoist)(const double *v, double *hoisted, double *work);
    /* Straight-line LU of I - gamma J. Each is null for a large model, which uses index tables. */
    void (*factor)(const double *jacobian, double gamma, double *lu);
    void (*solve)(const double *lu, double *b);
    void (*solve_transposed)(const double *lu, double *b);
    void (*solve_block)(const double *lu, double *b, long stride, long n_lanes);
} ModelCode;

#endif
