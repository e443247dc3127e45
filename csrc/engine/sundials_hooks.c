/* The static libraries in the sundials4py wheel call these to free tables of Python callbacks.
 * The engine never creates such a table, so there is nothing to free. */

#define EMPTY_HOOK(name)                                                                           \
    void name(void *table);                                                                        \
    void name(void *table) { (void)table; }

EMPTY_HOOK(SUNContextFunctionTable_Destroy)
EMPTY_HOOK(SUNDomEigEstimatorFunctionTable_Destroy)
EMPTY_HOOK(SUNLinearSolverFunctionTable_Destroy)
EMPTY_HOOK(SUNLoggerFunctionTable_Destroy)
EMPTY_HOOK(SUNNonlinearSolverFunctionTable_Destroy)
EMPTY_HOOK(SUNStepperFunctionTable_Destroy)
EMPTY_HOOK(cvode_user_supplied_fn_table_destroy)
