/* Every loop, written once and compiled for the target that includes this file. */
#include "vector.h"
#include "functions.h"
#include "mixture.h"
#include "features.h"
#include "diffusion.h"
#include "local_vol.h"
#include "quantiles.h"
#include "ridge.h"
#include "modes.h"
#include "shocks.h"
#include "moves.h"
#include "descendants.h"
#include "least_squares.h"

const il_table IL_TABLE = {
    IL_NAME, mixture, features, ridge_levels, normals, sphere_set, descend, design, gradient, gram,
    diffuse, log_tails, quantiles,
};
