// What comes before and after a brick's solve. `Brick` in contract.py explains the fields.

// One row of the table. BRICK in bricks.py has the same fields.
struct Brick {
    const float* parent;
    const float *channels, *gains, *table;  // or null, and then so are leak and source
    const long long *labels, *places, *seeded;
    const long long* zones[3];
    unsigned char* state;
    float *values, *leak, *source;
    unsigned short* planes;
    unsigned* tally;
    long long* summary;  // the label, the slack, and the verdicts
    Int3 shape, parent_shape, ratio, corner, image_shape, image_corner, core_start, core_shape;
    Int3 zone_counts;
    int plane_count, channel_count, bin_count, seed_count;
    float offset;
};

// What the threads add up about a core. It starts from zeros, so minima are kept as complements.
struct ZoneTally {
    unsigned greatest_leader, least_leader, least_lead;
};

struct Tally {
    unsigned *leads, *leaders;  // how many voxels have each
    ZoneTally* zones;
    int size;

    __device__ Tally(const Brick& brick)
        : leads(brick.tally),
          leaders(leads + CLOSE_CALL),
          zones((ZoneTally*)(leaders + brick.plane_count + 1)),
          size(CLOSE_CALL + brick.plane_count + 1 + 3 * volume(brick.zone_counts)) {}
};

// The coarse voxel that gets 3/4 of the weight, or the one that gets 1/4.
__device__ inline int neighbour(int fine, int ratio, int length, bool far) {
    const int coarse = ratio == 1 ? fine : (fine >> 1) + far * (2 * (fine & 1) - 1);
    return coarse < 0 ? 0 : coarse < length ? coarse : length - 1;
}

__device__ inline float interpolate(const Brick& brick, int plane, Int3 voxel) {
    const Int3 fine = voxel + brick.corner, shape = brick.parent_shape;
    const float* parent = brick.parent + (long long)plane * volume(shape);
    float sum = 0;
    for (int far = 0; far < 8; ++far) {
        const Int3 coarse = {neighbour(fine.z, brick.ratio.z, shape.z, far & 4),
                             neighbour(fine.y, brick.ratio.y, shape.y, far & 2),
                             neighbour(fine.x, brick.ratio.x, shape.x, far & 1)};
        const int sixty_fourths = (far & 4 ? 1 : 3) * (far & 2 ? 1 : 3) * (far & 1 ? 1 : 3);
        sum += sixty_fourths * parent[flatten(coarse, shape)];
    }
    return sum / 64;
}

// The voxel's row of the table: two factors for each label.
__device__ inline const float* evidence(const Brick& brick, Int3 voxel) {
    const int i = flatten(voxel + brick.image_corner, brick.image_shape);
    float place = brick.offset;
    for (int c = 0; c < brick.channel_count; ++c)
        place += brick.gains[c] * brick.channels[(long long)c * volume(brick.image_shape) + i];
    const int bin = (int)fminf(fmaxf(place, 0), brick.bin_count - 1);
    return brick.table + bin * 2 * (brick.plane_count + 1);
}

extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) inherit(const Brick* table) {
    const Brick& brick = table[blockIdx.y];
    const long long size = volume(brick.shape);
    FOR_EACH_VOXEL(i, Tally(brick).size) brick.tally[i] = 0;
    FOR_EACH_VOXEL(i, size) {
        const Int3 voxel = unflatten(i, brick.shape);
        const bool tied = brick.state[i] != UNTIED;
        if (!tied) brick.state[i] = FREE;
        const float* row = brick.table ? evidence(brick, voxel) : nullptr;
        float first = 1, total = 0;
        for (int plane = 0; plane < brick.plane_count; ++plane) {
            float share = interpolate(brick, plane, voxel);
            first -= share;
            if (row) share *= share * row[2 * plane + 2];
            total += brick.values[plane * size + i] = share;
        }
        if (!row) continue;
        first = fmaxf(first, 0) * first * row[0];
        total += first;
        float leak = tied * row[1] * fmaxf(2 * first / total - 1, 0);
        for (int plane = 0; plane < brick.plane_count; ++plane) {
            const float share = brick.values[plane * size + i] /= total;
            const float tie = tied * row[2 * plane + 3] * fmaxf(2 * share - 1, 0);
            leak += brick.source[plane * size + i] = tie;
        }
        brick.leak[i] = leak;
    }
}

extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) fix_seeds(const Brick* table) {
    const Brick& brick = table[blockIdx.y];
    const long long size = volume(brick.shape);
    FOR_EACH_VOXEL(n, brick.seed_count) {
        const int i = brick.places[n];
        brick.state[i] = FIXED;
        for (int plane = 0; plane < brick.plane_count; ++plane)
            brick.values[plane * size + i] = brick.seeded[n] == brick.labels[plane + 1];
    }
}

extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) quantise(const Brick* table) {
    const Brick& brick = table[blockIdx.y];
    const long long size = volume(brick.shape), end = brick.plane_count * size;
    FOR_EACH_VOXEL(i, size) {
        int total = 0;
        for (long long at = i; at < end; at += size)
            total += brick.planes[at] = (int)(fminf(fmaxf(brick.values[at] * ONE, 0), ONE) + 0.5f);
        if (total > ONE)
            for (long long at = i; at < end; at += size)
                brick.planes[at] = brick.planes[at] * ONE / total;
    }
}

// A plain read spares nearly all threads the atomic. A stale one only costs a needless atomic.
__device__ inline void raise_to(unsigned* greatest, unsigned value) {
    if (*greatest < value) atomicMax(greatest, value);
}

// The zones along one axis are in order, so those that hold a voxel are a run: [first, end).
__device__ inline void
find_zones(const long long* zones, int count, int at, int& first, int& end) {
    for (first = 0; first < count && zones[2 * first + 1] <= at;) ++first;
    for (end = first; end < count && zones[2 * end] <= at;) ++end;
}

// A thread takes a line along z, so that it counts its leaders in runs.
extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) tally_core(const Brick* table) {
    const Brick& brick = table[blockIdx.y];
    const Tally tally(brick);
    const long long size = volume(brick.shape);
    const Int3 counts = brick.zone_counts;
    FOR_EACH_VOXEL(line, brick.core_shape.y * brick.core_shape.x) {
        Int3 voxel = unflatten(line, brick.core_shape), first, end;
        find_zones(brick.zones[1], counts.y, voxel.y, first.y, end.y);
        find_zones(brick.zones[2], counts.x, voxel.x, first.x, end.x);
        int previous = 0, run = 0;
        for (; voxel.z < brick.core_shape.z; ++voxel.z, ++run) {
            const int i = flatten(voxel + brick.core_start, brick.shape);
            int best = ONE, second = 0, leader = 0;
            for (int plane = 0; plane < brick.plane_count; ++plane)
                best -= brick.planes[plane * size + i];
            for (int plane = 0; plane < brick.plane_count; ++plane) {
                const int share = brick.planes[plane * size + i];
                if (share > best) second = best, best = share, leader = plane + 1;
                else if (share > second) second = share;
            }
            if (leader != previous && run) atomicAdd(tally.leaders + previous, run), run = 0;
            previous = leader;
            const int lead = best - second;
            if (lead < CLOSE_CALL) atomicAdd(tally.leads + lead, 1u);

            find_zones(brick.zones[0], counts.z, voxel.z, first.z, end.z);
            for (int z = first.z; z < end.z; ++z)
                for (int y = first.y; y < end.y; ++y)
                    for (int x = first.x; x < end.x; ++x) {
                        ZoneTally& zone = tally.zones[flatten({z, y, x}, counts)];
                        raise_to(&zone.greatest_leader, leader);
                        raise_to(&zone.least_leader, ~leader);
                        raise_to(&zone.least_lead, ~lead);
                    }
        }
        atomicAdd(tally.leaders + previous, run);
    }
}

extern "C" __global__ void __launch_bounds__(SWEEP_THREADS) summarise(const Brick* table) {
    const Brick& brick = table[blockIdx.y];
    const Tally tally(brick);
    FOR_EACH_VOXEL(n, volume(brick.zone_counts)) {
        const ZoneTally zone = tally.zones[n];
        const bool alone = zone.greatest_leader == ~zone.least_leader;
        brick.summary[2 + 2 * n] = alone ? brick.labels[zone.greatest_leader] : MIXED;
        brick.summary[3 + 2 * n] = ~zone.least_lead;
    }
    if (blockIdx.x || threadIdx.x) return;
    int most = 0, lead = 0;
    for (int leader = 1; leader <= brick.plane_count; ++leader)
        if (tally.leaders[leader] > tally.leaders[most]) most = leader;
    const int others = volume(brick.core_shape) - tally.leaders[most];
    for (int skipped = (int)(SHARE_AT_RISK * others); lead < CLOSE_CALL; ++lead)
        if ((skipped -= tally.leads[lead]) < 0) break;
    brick.summary[0] = others ? MIXED : brick.labels[most];
    brick.summary[1] = lead / 2;
}
