/* Terms are taken a slab at a time. Adding and subtracting a large power of two splits each into
 * a high part, whose sum cannot round, and an exact remainder (Rump, Ogita and Oishi 2008); two or
 * three such passes leave nothing of ordinary data. Whatever is left, and values too large or too
 * small for the splitting, are added one by one as integers. */
#include "exact.h"

#include "lanes.h"

#define SLAB_BITS 10
#define SLAB (1 << SLAB_BITS)
#define PASSES 5
#define GROUP (2 * FS_LANES)

__extension__ typedef unsigned __int128 wide;

/* x = +-mantissa 2^(*position - 1074) */
static uint64_t mantissa(double x, int *position) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    int exponent = (int)(bits >> 52 & 0x7ff);
    *position = exponent ? exponent - 1 : 0;
    return (bits & 0x000fffffffffffff) | (uint64_t)(exponent != 0) << 52;
}

static void add_product(fs_exact *sum, double x, double y) {
    int from_x, from_y;
    wide product = (wide)mantissa(x, &from_x) * mantissa(y, &from_y);
    const int64_t sign = (x < 0) != (y < 0) ? -1 : 1;
    const int shift = (from_x + from_y) % 32;
    int64_t *limb = sum->limb + (from_x + from_y) / 32;
    limb[0] += sign * (int64_t)(uint32_t)((uint64_t)product << shift);
    product >>= 32 - shift;
    for (int k = 1; k < 5; k++, product >>= 32)
        limb[k] += sign * (int64_t)(uint32_t)product;
}

static void carry(fs_exact *sum) {
    for (int k = 0; k + 1 < FS_EXACT_LIMBS; k++) {
        sum->limb[k + 1] += sum->limb[k] >> 32;
        sum->limb[k] &= UINT32_MAX;
    }
}

static double largest_lane(fs_real x) {
    double largest = 0;
    for (int lane = 0; lane < FS_LANES; lane++)
        largest = x[lane] > largest ? x[lane] : largest;
    return largest;
}

/* Adds and destroys terms[registers], an even number of them, none above `largest` in size. */
static void add_slab(fs_exact *sum, size_t registers, fs_real *terms, double largest) {
    for (int pass = 0; pass < PASSES && largest > 0x1p-900 && largest < 0x1p900; pass++) {
        fs_real splitter = (fs_real)((fs_bits)fs_splat(largest) & 0x7ff0000000000000) * (4 * SLAB);
        fs_real total[2] = {{0}, {0}}, left[2] = {{0}, {0}};
        for (size_t i = 0; i < registers; i += 2)
#pragma GCC unroll 2
            for (size_t k = 0; k < 2; k++) {
                fs_real high = (terms[i + k] + splitter) - splitter;
                total[k] += high;
                terms[i + k] -= high;
                left[k] = fs_max(fs_abs(terms[i + k]), left[k]);
            }
        double extracted = 0;
        for (int lane = 0; lane < FS_LANES; lane++)
            extracted += total[0][lane] + total[1][lane];
        add_product(sum, extracted, 1);
        largest = largest_lane(fs_max(left[0], left[1]));
    }
    for (size_t i = 0; largest > 0 && i < registers; i++)
        for (int lane = 0; lane < FS_LANES; lane++)
            if (terms[i][lane] != 0)
                add_product(sum, terms[i][lane], 1);
}

/* x y - product, exactly, where nothing underflows or overflows. Both forms give the same value,
 * so this is the one place where a path may fuse a multiplication with an addition. */
FS_INLINE fs_real product_error(fs_real x, fs_real y, fs_real product) {
#if FS_LANES > 2
    return FS_X86(fmsub_pd)(x, y, product);
#else
    fs_real big_x = x * (0x1p27 + 1), x1 = big_x - (big_x - x), x2 = x - x1;
    fs_real big_y = y * (0x1p27 + 1), y1 = big_y - (big_y - y), y2 = y - y1;
    return ((x1 * y1 - product) + x1 * y2 + x2 * y1) + x2 * y2;
#endif
}

FS_INLINE fs_mask extreme(fs_real x) {
    return (fs_abs(x) > 0x1p400) | ((fs_abs(x) < 0x1p-400) & (x != 0.0));
}

static void add_terms(fs_exact *sum, size_t n, const double *x, const double *y) {
    _Alignas(64) fs_real high[SLAB / FS_LANES], low[SLAB / FS_LANES];
    const size_t registers = n / GROUP * 2;
    size_t done = registers * FS_LANES;
    fs_real largest = {0};
    fs_mask unsafe = {0};
    for (size_t i = 0; i < registers; i++) {
        fs_real a = fs_load(x + i * FS_LANES);
        high[i] = a;
        if (y) {
            fs_real b = fs_load(y + i * FS_LANES);
            high[i] = a * b;
            low[i] = product_error(a, b, high[i]);
            unsafe |= extreme(a) | extreme(b);
        }
        largest = fs_max(fs_abs(high[i]), largest);
    }
    if (fs_any(unsafe)) {
        done = 0;
    } else {
        add_slab(sum, registers, high, largest_lane(largest));
        if (y)
            add_slab(sum, registers, low, largest_lane(largest) * 0x1p-52);
    }
    for (size_t i = done; i < n; i++)
        add_product(sum, x[i], y ? y[i] : 1);
}

void FS_NAME(fs_exact_add)(fs_exact *sum, size_t n, const double *x, const double *y) {
    for (size_t i = 0; i < n; i += SLAB) {
        add_terms(sum, n - i < SLAB ? n - i : SLAB, x + i, y ? y + i : NULL);
        /* A limb has room for 2^31 additions, and a slab makes fewer than 2^12. */
        if (i + SLAB >= n || i % ((size_t)SLAB << 16) == 0)
            carry(sum);
    }
}
