/* One evaluation of a problem: every period of every experiment. */
#ifndef SENSIFIT_EVALUATE_H
#define SENSIFIT_EVALUATE_H

#include "run.h"

/* A workspace starts zeroed, and serves one evaluation at a time. */
void workspace_free(Workspace *workspace);

void evaluate(const Tables *tables, const Request *request, Workspace *workspace, Report *report);

#endif
