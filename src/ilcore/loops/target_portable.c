#include "loops.h"
#include <math.h>
#include <string.h>

#define IL_TABLE il_portable
#define IL_NAME "portable"
#include "table.h"
