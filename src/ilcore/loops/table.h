/* Every loop, written once and compiled for the target that includes this file. */
#include "vector.h"
#include "functions.h"
#include "mixture.h"
#include "features.h"
#include "diffusion.h"
#include "local_vol.h"
#include "quantiles.h"
#include "band.h"
#include "program.h"
#include "cases.h"
#include "shocks.h"
#include "transitions.h"
#include "traced.h"
#include "watches.h"
#include "descendants.h"
#include "least_squares.h"

const il_table IL_TABLE = {
    IL_NAME, mixture, normals, draw_set, walk, arrive, outcome, add_values, descend, design,
    gradient, gram, diffuse, log_tails, quantiles,
};
