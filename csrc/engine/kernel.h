/* Generated functions, applied to jets. */
#ifndef SENSIFIT_KERNEL_H
#define SENSIFIT_KERNEL_H

#include "run.h"

/* Copies the values that a kernel reads from `frame` to the slots. True if any has derivatives. */
bool kernel_load(const Run *run, int kernel, Jet *const *frame);

/* A kernel's values at the run's frame. They are valid until another kernel runs. */
const double *kernel_values(const Run *run, int kernel);

/* The outputs in `wanted` as jets, from `outputs[0]` on. */
void kernel_apply_some(Run *run, int kernel, Jet *const *frame, Range wanted, Jet **outputs);
/* All outputs, in an array that lasts as long as they do. */
Jet **kernel_apply(Run *run, int kernel, Jet *const *frame);

/* Puts a call's arguments into the run's frame. Numbers are held by `constants`, which has room
 * for all arguments and must last as long as the frame is used. */
void call_bind(Run *run, const Call *call, Jet *constants);
/* The result of a call that has one output. */
Jet *call_apply(Run *run, const Call *call);

/* Copies the frame's constants to the slots, and computes what the right-hand side needs of them.
 */
void load_constants(const Run *run);

#endif
