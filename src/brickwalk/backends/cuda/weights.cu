// Edge weights from image blocks, in four sweeps. reference.py defines every step.
//
// A mean is always held as its distance from a voxel close by. That keeps a faint texture on a
// bright ground, and it makes the variance of a constant box exactly 0.

struct __align__(4) Choice {
    signed char z, y, x;  // from the voxel to the centre of its box
    bool flat;            // whether any box that holds the voxel has no variance
};

// One row of the table. IMAGE_BLOCK in weights.py has the same fields.
struct ImageBlock {
    float* image;     // with its halo, as are the next two
    float* shift;     // a box's mean, less the voxel at its centre
    float* variance;  // of that box
    Choice* choices;  // without the halo, as are the weights
    float* weights;
    const float* openness;  // without the halo, or null
    double offset, scale;
    Int3 shape;  // without the halo
    Int3 radius;
    int components;  // each has its own part of the first four arrays
    int model, compares, noise;
    float least, most, strength, noise_variance, variance_floor;
    float factor_z, factor_y, factor_x;

    __device__ Int3 halo() const { return radius + radius; }
    __device__ Int3 padded() const { return shape + halo() + halo(); }
    __device__ int locate(Int3 voxel) const { return flatten(voxel + halo(), padded()); }

    __device__ ImageBlock component(int k) const {
        ImageBlock one = *this;
        const long long start = (long long)k * volume(padded());
        one.image += start, one.shift += start, one.variance += start;
        one.choices += (long long)k * volume(shape);
        return one;
    }
};

#define FOR_EACH_COMPONENT(k) for (int k = 0; k < table[blockIdx.y].components; ++k)

struct Sample {
    float n, shift, variance;
};

// What a model compares, as in weights/model.py.
struct Edge {
    float strength, noise_variance;
    bool planar;
    float difference, mean_p, mean_q, variance_p, variance_q, n;
};

__device__ inline float square(float value) { return value * value; }

// The box around `centre`. Only the offsets that `keep` accepts count, mirrored if `sign` is -1.
template <class Keep>
__device__ inline Sample measure(const ImageBlock& block, int centre, int sign, Keep keep) {
    const Int3 padded = block.padded();
    const float origin = block.image[centre];
    float n = 0, sum = 0, squares = 0;
    FOR_EACH_OFFSET(offset, block.radius) {
        if (!keep(offset)) continue;
        sum += block.image[centre + sign * flatten(offset, padded)] - origin;
        n += 1;
    }
    const float shift = sum / n;
    FOR_EACH_OFFSET(offset, block.radius) {
        if (!keep(offset)) continue;
        squares += square(block.image[centre + sign * flatten(offset, padded)] - origin - shift);
    }
    return {n, shift, fmaxf(squares / (n - 1), block.variance_floor)};
}

// How well a box fits a voxel, up to a term that is the same for all of the voxel's boxes.
__device__ inline float fit(int noise, float intensity, float mean_above, float variance) {
    if (noise == CONSTANT_NOISE) return -square(mean_above);
    if (noise != POISSON_NOISE) return -square(mean_above) / variance - logf(variance);
    // Tiny counts count as none, because the quotient would overflow.
    if (intensity < 1e-20f) return -mean_above;
    return intensity * log1pf(mean_above / intensity) - mean_above;
}

__device__ inline float apply_model(const ImageBlock& block, int p, int q, Sample a, Sample b) {
    const Edge edge = {block.strength, block.noise_variance, block.radius.z == 0,
                       (block.image[p] - block.image[q]) + (a.shift - b.shift),
                       block.image[p] + a.shift, block.image[q] + b.shift,
                       a.variance, b.variance, a.n};
    switch (block.model) {
        MODEL_CASES
    }
    return 0;
}

// The weight from a voxel to the next along an axis, before the floor.
__device__ inline float edge_weight(const ImageBlock& block, Int3 voxel, int axis) {
    const Int3 next = voxel + unit(axis);
    Sample a = {block.strength, 0, 0}, b = a;
    if (block.compares == VOXELS)
        return apply_model(block, block.locate(voxel), block.locate(next), a, b);

    const Choice first = block.choices[flatten(voxel, block.shape)];
    const Choice second = block.choices[flatten(next, block.shape)];
    const Int3 first_centre = voxel + Int3{first.z, first.y, first.x};
    const Int3 second_centre = next + Int3{second.z, second.y, second.x};
    const int p = block.locate(first_centre), q = block.locate(second_centre);
    if (block.compares == SAMPLES) {
        const Int3 apart = second_centre - first_centre, radius = block.radius;
        const auto keep = [=](Int3 offset) {
            if (!inside(offset - apart + radius, radius + radius + Int3{1, 1, 1})) return true;
            const Int3 from_middle = offset + offset - apart;
            const int side = dot(from_middle, apart);
            return (side ? side : dot(from_middle, unit(axis))) < 0;
        };
        a = measure(block, p, 1, keep);
        b = measure(block, q, -1, keep);
    } else {
        a = {block.strength, block.shift[p], block.variance[p]};
        b = {block.strength, block.shift[q], block.variance[q]};
    }
    const float weight = apply_model(block, p, q, a, b);
    const float step = block.image[block.locate(next)] - block.image[block.locate(voxel)];
    if (!first.flat && !second.flat) return weight;
    if (square(step) <= FLAT_STEP * block.variance_floor) return fmaxf(weight, FLAT_WEIGHT);
    return square(step) > FLAT_CUT * block.noise_variance ? 0.0f : weight;
}

extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) map_intensities(ImageBlock* table) {
    FOR_EACH_COMPONENT(k) {
        const ImageBlock block = table[blockIdx.y].component(k);
        FOR_EACH_VOXEL(i, volume(block.padded())) {
            const float mapped = (float)((block.image[i] - block.offset) * block.scale);
            block.image[i] = fminf(fmaxf(mapped, block.least), block.most);
        }
    }
}

extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) measure_boxes(ImageBlock* table) {
    FOR_EACH_COMPONENT(k) {
        const ImageBlock block = table[blockIdx.y].component(k);
        if (block.compares == VOXELS) return;
        const Int3 centres = block.shape + block.halo();
        FOR_EACH_VOXEL(i, volume(centres)) {
            const int centre = block.locate(unflatten(i, centres) - block.radius);
            const Sample box = measure(block, centre, 1, [](Int3) { return true; });
            block.shift[centre] = box.shift;
            block.variance[centre] = box.variance;
        }
    }
}

extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) choose_boxes(ImageBlock* table) {
    FOR_EACH_COMPONENT(k) {
        const ImageBlock block = table[blockIdx.y].component(k);
        if (block.compares == VOXELS) return;
        FOR_EACH_VOXEL(i, volume(block.shape)) {
            const int voxel = block.locate(unflatten(i, block.shape));
            const float intensity = block.image[voxel];
            Int3 best = {0, 0, 0};
            float best_fit = fit(block.noise, intensity, block.shift[voxel], block.variance[voxel]);
            bool flat = false;
            FOR_EACH_OFFSET(offset, block.radius) {
                const int centre = voxel + flatten(offset, block.padded());
                flat |= block.variance[centre] <= block.variance_floor;
                if (block.compares == CENTRED_BOXES) continue;
                const float mean_above = (block.image[centre] - intensity) + block.shift[centre];
                const float score = fit(block.noise, intensity, mean_above, block.variance[centre]);
                const bool nearer = dot(offset, offset) < dot(best, best);
                if (score > best_fit || (score == best_fit && nearer)) {
                    best = offset;
                    best_fit = score;
                }
            }
            block.choices[i] = {(signed char)best.z, (signed char)best.y, (signed char)best.x, flat};
        }
    }
}

extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) weigh_edges(ImageBlock* table) {
    const ImageBlock block = table[blockIdx.y];
    const int size = volume(block.shape);
    FOR_EACH_VOXEL(i, size) {
        const Int3 voxel = unflatten(i, block.shape);
        for (int axis = 0; axis < 3; ++axis) {
            const float factor =
                axis == 0 ? block.factor_z : axis == 1 ? block.factor_y : block.factor_x;
            float weight = 0;
            if (inside(voxel + unit(axis), block.shape)) {
                FOR_EACH_COMPONENT(k) {
                    const float own = edge_weight(block.component(k), voxel, axis);
                    weight = fmaxf(k ? fminf(weight, own) : own, WEIGHT_FLOOR);
                }
                if (block.openness) {
                    const float next = block.openness[i + flatten(unit(axis), block.shape)];
                    weight = fmaxf(weight * fminf(block.openness[i], next), WEIGHT_FLOOR);
                }
            }
            block.weights[(long long)axis * size + i] = weight * factor;
        }
    }
}
