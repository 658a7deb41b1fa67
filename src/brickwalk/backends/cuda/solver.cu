// Jacobi-preconditioned conjugate gradients, matrix-free, on many systems at once.

// One row of the table: one plane of one problem. SYSTEM in solver.py has the same fields.
struct System {
    // The planes of a problem share these four.
    float* weights;
    const unsigned char* state;
    const float* leak;  // or null
    float* inverse;     // of the diagonal, and 0 for each voxel that keeps its value

    const float* source;  // or null
    float *values, *correction, *residual, *direction, *product;
    double squared_tolerance;
    Int3 shape;
    int steps_left, allowed_steps;  // in all, and in this launch

    // These are written by `iterate`.
    unsigned arrivals;
    int steps, status;
};

// Row i of (L + diag(leak)) field. Summing differences, rather than subtracting from the diagonal's
// term, keeps floor weights from drowning in the rounding of their strong neighbours.
__device__ inline float apply(const System& system, const float* field, int i) {
    const int size = volume(system.shape);
    const float here = field[i];
    float sum = system.leak ? system.leak[i] * here : 0.0f;
#pragma unroll
    for (int axis = 0; axis < 3; ++axis) {
        // An edge that would wrap around to the next row or plane has weight 0.
        const float* weights = system.weights + (long long)axis * size;
        const int stride = flatten(unit(axis), system.shape);
        if (i >= stride) sum += weights[i - stride] * (here - field[i - stride]);
        if (i < size - stride) sum += weights[i] * (here - field[i + stride]);
    }
    return sum;
}

// Cuts the edges of excluded voxels and inverts the diagonal. The table has one row a problem.
extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) assemble(System* table) {
    const System system = table[blockIdx.y];
    const int size = volume(system.shape);
    FOR_EACH_VOXEL(i, size) {
        const Int3 voxel = unflatten(i, system.shape);
        const auto joined = [&](Int3 other) {
            return inside(other, system.shape) && system.state[i] != EXCLUDED &&
                   system.state[flatten(other, system.shape)] != EXCLUDED;
        };
        float diagonal = system.leak ? system.leak[i] : 0.0f;
        for (int axis = 0; axis < 3; ++axis) {
            // No thread reads a weight that another one cuts.
            float* weights = system.weights + (long long)axis * size;
            const Int3 step = unit(axis);
            if (joined(voxel - step)) diagonal += weights[i - flatten(step, system.shape)];
            if (joined(voxel + step)) diagonal += weights[i];
            else weights[i] = 0.0f;
        }
        system.inverse[i] = system.state[i] == FREE && diagonal > 1e-30f ? 1 / diagonal : 0.0f;
    }
}

// Takes each system through up to `allowed_steps`, and leaves it ready for the next launch.
// Sums are in double precision, so that the size of the team hardly ever moves a bit of the answer.
//
// Steps add up in a correction, since the values would round the late ones away. A system ends
// only on the true residual of its corrected values. If that is too large, it starts from there.
extern "C" __global__ void __launch_bounds__(SOLVER_THREADS)
    iterate(System* table, double* partials, int team_size) {
    const int row = blockIdx.x / team_size, rank = blockIdx.x % team_size;
    const System& system = table[row];  // a copy would not fit the registers
    Team team = {team_size, rank, &table[row].arrivals, partials + 2 * row * team_size, 0, 0};
    const int size = volume(system.shape);
    const int first = rank * blockDim.x + threadIdx.x, stride = team_size * blockDim.x;

    int steps = 0, status = PAUSED;
    bool check = system.status == UNSTARTED, stalled = false;
    double share = 0, norm = 0;
    if (!check) {
        for (int i = first; i < size; i += stride)
            share += system.residual[i] * (system.residual[i] * system.inverse[i]);
        norm = team.sum(share);
    }
    while (true) {
        if (check) {
            share = 0;
            for (int i = first; i < size; i += stride)
                if (system.inverse[i] > 0)
                    share += system.values[i] * system.values[i] / system.inverse[i];
            const double noise = team.sum(share) * ROUNDING * ROUNDING;

            share = 0;
            for (int i = first; i < size; i += stride) {
                const float inverse = system.inverse[i];
                const float source = system.source ? system.source[i] : 0.0f;
                const float residual = inverse > 0 ? source - apply(system, system.values, i) : 0;
                share += residual * (residual * inverse);
                system.correction[i] = 0;
                system.residual[i] = residual;
                system.direction[i] = residual * inverse;
            }
            norm = team.sum(share);
            if (norm <= system.squared_tolerance || norm <= noise) status = CONVERGED;
            else if (stalled || steps == system.steps_left) status = STALLED;
        }
        if (status != PAUSED || steps == system.allowed_steps) break;

        share = 0;
        for (int i = first; i < size; i += stride) {
            const float row_sum = apply(system, system.direction, i);
            const float product = system.inverse[i] > 0 ? row_sum : 0.0f;
            share += system.direction[i] * product;
            system.product[i] = product;
        }
        const float alpha = (float)(norm / team.sum(share));
        stalled = !(alpha > 0 && alpha < 1e30f);  // rounding has left no way down
        const double previous = norm;
        if (!stalled) {
            share = 0;
            for (int i = first; i < size; i += stride) {
                const float residual = system.residual[i] - alpha * system.product[i];
                share += residual * (residual * system.inverse[i]);
                system.correction[i] += alpha * system.direction[i];
                system.residual[i] = residual;
            }
            norm = team.sum(share);
            ++steps;
        }

        check = stalled || steps == system.steps_left;
        check |= norm <= AIM * AIM * system.squared_tolerance;
        const float beta = (float)(norm / previous);
        for (int i = first; i < size; i += stride) {
            float& direction = system.direction[i];
            if (check) system.values[i] += system.correction[i];
            else direction = system.residual[i] * system.inverse[i] + beta * direction;
        }
        team.wait();
    }
    if (first == 0) {
        table[row].steps = steps;
        table[row].status = status;
    }
}
