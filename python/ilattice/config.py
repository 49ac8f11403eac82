"""What this installation runs on."""

__version__ = "0.3.0"


def show_config() -> None:
    """Print the instruction set, the threads and the versions in use.

    The environment variable ILATTICE_SIMD forces an instruction set, and OMP_NUM_THREADS sets the
    default number of threads. Both are read once, as the kernels load.
    """
    # Imported here, since `ilattice --version` needs this module and none of these.
    import numpy as np
    import scipy

    from ilcore import simd

    threading = "OpenMP" if simd.has_openmp() else "built without OpenMP, so serial"
    print(f"ilattice {__version__} (NumPy {np.__version__}, SciPy {scipy.__version__})")
    print(f"instruction set: {simd.active()} (available: {', '.join(simd.available())})")
    print(f"threads: {simd.default_threads()} ({threading})")
