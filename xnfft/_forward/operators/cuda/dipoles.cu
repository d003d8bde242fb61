// Sums over dipoles (Paulus 2022, 2.2), with the formulas and the units of kernels.py.
//
// The includer defines REAL (float or double) and TILE, the number of threads in a block.
// Points and vectors have one row for each of x, y and z.

typedef REAL real;

struct Complex {
    real re, im;
};

__device__ inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
__device__ inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
__device__ inline Complex operator*(Complex a, real b) { return {a.re * b, a.im * b}; }
__device__ inline Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

struct Vector {
    Complex x, y, z;
};

__device__ inline Vector operator+(Vector a, Vector b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
__device__ inline Vector operator-(Vector a, Vector b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }

__device__ inline Vector load(const Complex* rows, long long count, long long i) {
    return {rows[i], rows[count + i], rows[2 * count + i]};
}

__device__ inline void store(Complex* rows, long long count, long long i, Vector v) {
    rows[i] = v.x, rows[count + i] = v.y, rows[2 * count + i] = v.z;
}

// In half turns the range reduction is exact, and has no slow path for large arguments.
__device__ inline void sine_cosine(float half_turns, float* s, float* c) { sincospif(half_turns, s, c); }
__device__ inline void sine_cosine(double half_turns, double* s, double* c) { sincospi(half_turns, s, c); }
__device__ inline float inverse_root(float square) { return rsqrtf(square); }
__device__ inline double inverse_root(double square) { return rsqrt(square); }

// The Green's function over the vector d = (x, y, z) from a source to a target.
struct Green {
    real x, y, z;
    Complex a, b, c;

    __device__ Green(real dx, real dy, real dz) : x(dx), y(dy), z(dz) {
        const real square = x * x + y * y + z * z, inverse = inverse_root(square);
        real sine, cosine;
        sine_cosine(square * inverse * real(0.31830988618379067154), &sine, &cosine);
        const Complex g = {cosine * inverse, -sine * inverse};
        c = Complex{g.re + g.im * inverse, g.im - g.re * inverse} * inverse;
        a = {g.re + c.im, g.im - c.re};
        b = Complex{-g.re - 3 * c.im, 3 * c.re - g.im} * (inverse * inverse);
    }

    // a v + b (v . d) d
    __device__ Vector along(Vector v) const {
        const Complex radial = b * (v.x * x + v.y * y + v.z * z);
        return {a * v.x + radial * x, a * v.y + radial * y, a * v.z + radial * z};
    }

    // c (d x v)
    __device__ Vector across(Vector v) const {
        return {c * (v.z * y - v.y * z), c * (v.x * z - v.z * x), c * (v.y * x - v.x * y)};
    }
};

// Fields of shape (gridDim.y, 2, 3, target) from moments of shape (2, 3, source); electric comes before magnetic.
//
// Each thread owns one target. A block copies TILE sources at a time to shared memory, where all its threads read
// them. The rows of the grid share out the tiles, which keeps the GPU busy when targets are few; the caller adds
// them up, in a fixed order. FROM and TO say which kinds there are: 1 electric, 2 magnetic, 3 both.
template <int FROM, int TO>
__global__ void sum_fields(const real* targets, long long target_count, const real* sources, long long source_count,
                           const Complex* moments, Complex* fields) {
    __shared__ real xs[TILE], ys[TILE], zs[TILE];
    __shared__ Vector electric[TILE], magnetic[TILE];

    const int lane = threadIdx.x;
    const long long own = (long long)blockIdx.x * TILE + lane;
    // Threads past the last target still have to copy sources and meet the barriers.
    const long long i = own < target_count ? own : target_count - 1;
    const real x = targets[i], y = targets[target_count + i], z = targets[2 * target_count + i];
    Vector e_total = {}, h_total = {};

    for (long long first = (long long)blockIdx.y * TILE; first < source_count; first += (long long)gridDim.y * TILE) {
        const int filled = source_count - first < TILE ? int(source_count - first) : TILE;
        if (lane < filled) {
            const long long j = first + lane;
            xs[lane] = sources[j], ys[lane] = sources[source_count + j], zs[lane] = sources[2 * source_count + j];
            if (FROM & 1) electric[lane] = load(moments, source_count, j);
            if (FROM & 2) magnetic[lane] = load(moments + 3 * source_count, source_count, j);
        }
        __syncthreads();
        // Short partial sums keep the digits of single precision.
        Vector e = {}, h = {};
        for (int j = 0; j < filled; ++j) {
            const Green green(x - xs[j], y - ys[j], z - zs[j]);
            if ((FROM & 1) && (TO & 1)) e = e + green.along(electric[j]);
            if ((FROM & 1) && (TO & 2)) h = h + green.across(electric[j]);
            if ((FROM & 2) && (TO & 1)) e = e - green.across(magnetic[j]);
            if ((FROM & 2) && (TO & 2)) h = h + green.along(magnetic[j]);
        }
        e_total = e_total + e, h_total = h_total + h;
        __syncthreads();
    }
    if (own < target_count) {
        Complex* share = fields + 6 * target_count * blockIdx.y;
        store(share, target_count, own, e_total);
        store(share + 3 * target_count, target_count, own, h_total);
    }
}

// A matrix in compressed rows times a vector: from coefficients to moments, and from fields to samples.
__global__ void sparse_product(long long row_count, const long long* starts, const long long* columns,
                               const Complex* weights, const Complex* vector, Complex* product) {
    const long long row = (long long)blockIdx.x * TILE + threadIdx.x;
    if (row >= row_count) return;
    Complex sum = {};
    for (long long entry = starts[row]; entry < starts[row + 1]; ++entry) {
        sum = sum + weights[entry] * vector[columns[entry]];
    }
    product[row] = sum;
}
