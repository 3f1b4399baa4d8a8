"""The cost model by which solvers choose among methods. No accuracy rests on it: a wrong figure only costs time.

`*_SECONDS` are the times of one operation on one core of a current x86-64 server: the time of a solve that the
operation dominates, divided by the count of operations, to one digit. Only their ratios matter. To measure one
again, run such a solve with `--method` and `--verbose`, which logs the forecast and then the time taken.
`*_WORK` counts multiplications. The other figures are limits, and break-even points between two methods.

Work is charged by this model and never by a clock, so a model gets the same method and digits on every run.
Use the constants as `costs.NAME`, so that a benchmark or a test can move one. A file with kernels imports the name
instead, or else every change to this file would compile them again.
"""

# Any chain

# From this many states on, speed is worth compiling kernels that smaller chains do without.
LARGE_CHAIN = 50_000
# A chain with more arcs is packed while it is explored, and unpacked only for a method that needs it.
PACKED_ARCS = 30_000_000
# One stored entry in a compiled product of a sparse matrix with a vector, or in a triangular solve.
ENTRY_SECONDS = 1e-9
# One step of a loop in a kernel, and one step of a loop in Python with its calls of NumPy, on a tiny chain.
KERNEL_STEP_SECONDS = 2e-8
PYTHON_STEP_SECONDS = 2e-5
# One multiplication and addition in a product of dense matrices by BLAS, and NumPy's passes over one entry.
BLAS_SECONDS = 5e-11
DENSE_ENTRY_SECONDS = 4e-9

# Steady state

# Dense GTH in NumPy takes about as long here as loading the kernels of the sparse one.
LARGEST_DENSE = 1000
# Sparse GTH comes before iteration within this budget, which is about what an iteration costs.
CHEAP_GTH_WORK, CHEAP_GTH_WORK_PER_ARC = 5e9, 1e4
# Its budget as the last resort, which is some minutes of BLAS, and its budget for a proof.
MOST_GTH_WORK = 4e12
PROVED_GTH_WORK = 5e9
# Extended-range floats lose nothing to underflow, so they come first up to this work. They are so many times slower.
CHEAP_EXTENDED_WORK = 1e8
EXTENDED_SLOWDOWN = 20
# The budget of SuperLU for the Poisson equation.
MOST_LU_WORK = 1e11
# A Poisson bracket is given up after so many sweeps without progress, and is not tried where an error has so many
# arcs to travel: when a proof was asked for, and when multigrid or the stationary vector would serve as well.
FULL_BRACKET_EFFORT, QUICK_BRACKET_EFFORT = (400, 10_000), (40, 3000)
# The stationary vector serves every reward, and costs about as much as this many Poisson brackets.
BRACKETS_PER_VECTOR = 8
# Closed classes up to this size are solved together, because there may be thousands of them.
SMALL_CLASS = 300
# A front of sparse GTH that needs more multiplications than this goes to BLAS.
BLAS_FRONT_WORK = 150_000
# Below these sizes, waking a second thread for a sweep or an extrapolation costs more than it saves.
TWO_THREAD_ARCS, TWO_THREAD_STATES = 1_000_000, 200_000
# Where an error has fewer arcs to travel, the search for a bottleneck could not repay itself.
BOTTLENECK_DEPTH = 100

# Transient means

MOST_TRANSIENT_SECONDS = 3600.0
# Shorter work does not repay a search for the rare states that finite state projection leaves out.
DROPPING_WORTH_SECONDS = 0.2
# The share of the forecast that its sweeps may take, and what its incomplete factors cost for each entry.
DROPPING_SWEEP_SHARE, DROPPING_FACTOR_ENTRY_SECONDS = 0.1, 4e-7
# Nor does a projection that keeps more than this share of the states.
DROPPING_MOST_KEPT = 0.4
UNIFORMIZATION_START_SECONDS = 0.05
# A step of uniformization: for each entry in sliced ELLPACK form, and for handing half of them to a second thread.
PACKED_ENTRY_SECONDS, TWO_THREAD_STEP_SECONDS = 6e-10, 1e-4
# A compensated step: for each entry, and for its return to Python.
COMPENSATED_ENTRY_SECONDS, COMPENSATED_STEP_SECONDS = 4e-9, 5e-6
# Polynomial Krylov: at the least, for each entry of its basis in one pass, and a guess at its products for N steps
# of uniformization, as a multiple of the root of N.
POLYNOMIAL_START_SECONDS, BASIS_ENTRY_SECONDS, POLYNOMIAL_PRODUCTS_PER_ROOT = 0.1, 3e-10, 22
# The same guess for the Chebyshev series.
CHEBYSHEV_PRODUCTS_PER_ROOT = 8
# A Krylov solve: at the least, for each entry of the generator, and for each distinct time.
KRYLOV_START_SECONDS, KRYLOV_ENTRY_SECONDS, KRYLOV_TIME_SECONDS = 0.4, 1.5e-6, 0.02
# Its cost grows, up to so many times, where more than so many states lie at one distance from the start.
KRYLOV_MOST_FILL, KRYLOV_NARROW_STATES = 4, 300
# A guess, since the number of steps in which a chain forgets its start is not known beforehand.
SETTLING_START_SECONDS, SETTLING_STEPS = 0.5, 3000

# Calendars

MOST_CALENDAR_SECONDS = 600.0
# A guess at the cycles that a large chain takes to settle.
CALENDAR_CYCLES = 40

# Derivatives of transient means

MOST_ADJOINT_SECONDS = 600.0
# One jump of the adjoint of uniformization, forwards and backwards: for each arc, for each state, and at the least.
ADJOINT_ARC_SECONDS, ADJOINT_STATE_SECONDS, ADJOINT_JUMP_SECONDS = 5e-9, 2e-8, 3e-5
# So many jumps cost about as much as the fewest rational steps.
ADJOINT_FEW_JUMPS = 2000
# On a stiff chain with more arcs than this, the adjoint costs as much as the sensitivity equations of so many params.
ADJOINT_MANY_ARCS, ADJOINT_BREAK_EVEN_PARAMS = 20_000, 8
# One solve with complete factors in a rational step: for each of their entries, and for reordering each state.
FACTOR_ENTRY_SECONDS, REORDER_STATE_SECONDS = 2e-9, 2e-8

# Distribution and variance of accumulated reward

MOST_DISTRIBUTION_SECONDS = 3600.0
# With impulses a quantile may take several passes, each longer than the last.
MOST_IMPULSE_SECONDS = 600.0
# Multiplications a second in Nabli and Sericola's recursion: by whole rows, and in strips along a narrow band.
RECURSION_WORK_PER_SECOND, BAND_WORK_PER_SECOND = 4e9, 1.2e10
# What a cell of the band costs however small the chain. Shorter work than the time is not worth compiling its kernel.
BAND_CELL_WORK, BAND_WORTH_SECONDS = 40, 0.5
# A pass that only improves on an error of 1e-12 may take this long.
CHEAP_PASS_SECONDS = 5.0
# Before passes longer than this, cheaper levels are tried that may bound the tail, each for this share of the time.
TRIAL_LEVELS_WORTH_SECONDS, TRIAL_LEVEL_SHARE = 0.3, 1 / 30
# Meyer's method, in decimal arithmetic: one arc of a backward pass, one term, and its exponential for each digit^2.5.
MEYER_ARC_SECONDS, MEYER_TERM_SECONDS, MEYER_DIGIT_SECONDS = 3e-6, 5e-5, 6e-11
# The variance by doubling comes first up to one number of states, and is the last resort up to the other.
CHEAP_DOUBLING_STATES, MOST_DOUBLING_STATES = 300, 4000

# Subordinated chains of general delays

# Squaring is chosen whatever the alternative up to the first time, and never beyond the second.
CHEAP_SQUARING_SECONDS, MOST_SQUARING_SECONDS = 2.0, 150.0
# Squaring of dense blocks that is quicker than this does not repay a search for a sparse pattern.
SPARSE_PATTERN_WORTH_SECONDS = 0.05
# In squaring: one multiplication in a product of dense blocks, one on a sparse pattern, and the passes over an entry.
BLOCK_TERM_SECONDS, PATTERN_TERM_SECONDS, SQUARING_ENTRY_SECONDS = 6e-11, 3e-9, 1e-8
# One jump of a uniformized vector, at the least and for each entry of the matrix; and the limit for one vector.
VECTOR_JUMP_SECONDS, VECTOR_ENTRY_SECONDS, MOST_VECTOR_SECONDS = 1e-5, 2e-9, 20.0
# About so many vectors are integrated before an iteration on the embedded chain converges.
EMBEDDED_VECTORS = 40
# Padé stepping subtracts, so it is kept for what would otherwise take longer than this.
PADE_WORTH_SECONDS = 10.0
# Its three complex factorizations for each multiplication of one, and all its solves for each entry of the factors.
PADE_WORK_SECONDS, PADE_ENTRY_SECONDS = 6e-9, 3e-6

# The Markov renewal equation

# The limit for one run, and for the uniformized jumps in one regeneration interval.
MOST_RENEWAL_SECONDS, MOST_RENEWAL_JUMPS = 200.0, 5000
# One attempt at a time step for each race, each piece of its convolutions, and one instant of regeneration.
RENEWAL_STEP_SECONDS, RENEWAL_PIECE_SECONDS, RENEWAL_ATOM_SECONDS = 8e-4, 2e-5, 2e-5
# The instants of regeneration are all kept, which limits them before the time does.
MOST_RENEWAL_ATOMS = 1_000_000
# About so many products with a kernel are taken in one run.
RENEWAL_PRODUCTS = 500
# A step is solved by dense LU up to so many unknowns, and a kernel is tabulated up to so many pairs of states.
LARGEST_DENSE_STEP, LARGEST_DENSE_KERNEL = 40, 2500

# SURE bounds

# The arc updates to spend on the jumps of slow states, and the fewest and the most jumps: as a rule, and at most.
SURE_USUAL_BUDGET, SURE_UTMOST_BUDGET = (1e7, 100, 1000), (5e8, 1000, 30_000)
# Loops among up to so many fast states are always summed by elimination; among more, within this work.
SURE_ELIMINATED_STATES, SURE_ELIMINATION_WORK = 1000, 5e9
