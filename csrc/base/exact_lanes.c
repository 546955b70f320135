/* Terms are taken a slab at a time. Adding and subtracting a larger number splits each into a
 * high part, which is summed as an integer, and an exact remainder (after Rump, Ogita and Oishi
 * 2008); two or three such passes leave nothing of ordinary data. Whatever is left, and values too
 * large or too small for the splitting, are added one by one as integers. */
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

/* Adds +-size 2^(position - FS_EXACT_SCALE). */
static void add_integer(fs_exact *sum, bool negative, wide size, int position) {
    const int64_t sign = negative ? -1 : 1;
    const int shift = position % 32;
    int64_t *limb = sum->limb + position / 32;
    limb[0] += sign * (int64_t)(uint32_t)((uint64_t)size << shift);
    size >>= 32 - shift;
    for (int k = 1; k < 5; k++, size >>= 32)
        limb[k] += sign * (int64_t)(uint32_t)size;
}

static void add_product(fs_exact *sum, double x, double y) {
    int from_x, from_y;
    const wide product = (wide)mantissa(x, &from_x) * mantissa(y, &from_y);
    add_integer(sum, (x < 0) != (y < 0), product, from_x + from_y);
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

/* Adds terms[registers], an even number of them, none above `largest` in size. They may be `rest`,
 * which is overwritten. */
static void add_slab(fs_exact *sum, size_t registers, const fs_real *terms, fs_real *rest,
                     double largest) {
    for (int pass = 0; pass < PASSES && largest > 0x1p-900 && largest < 0x1p900; pass++) {
        /* Any term leaves this between the same two powers of two, where the bits of a double
         * count its units in the last place. A slab's count is within 2^61. */
        const fs_real splitter = (fs_real)((fs_bits)fs_splat(largest) & 0x7ff0000000000000) * 6.0;
        fs_bits units = -(fs_bits)splitter * registers;
        fs_real left[2] = {{0}, {0}};
        for (size_t i = 0; i < registers; i += 2)
#pragma GCC unroll 2
            for (size_t k = 0; k < 2; k++) {
                const fs_real term = terms[i + k], rounded = term + splitter;
                units += (fs_bits)rounded;
                rest[i + k] = term - (rounded - splitter);
                left[k] = fs_max(fs_abs(rest[i + k]), left[k]);
            }
        int64_t total = 0;
        for (int lane = 0; lane < FS_LANES; lane++)
            total += (int64_t)units[lane];
        int position;
        mantissa(splitter[0], &position);
        add_integer(sum, total < 0, (uint64_t)(total < 0 ? -total : total), position + 1074);
        largest = largest_lane(fs_max(left[0], left[1]));
        terms = rest;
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

static void add_values(fs_exact *sum, size_t registers, const fs_real *x) {
    _Alignas(64) fs_real rest[SLAB / FS_LANES];
    fs_real even = {0}, odd = {0};
    for (size_t i = 0; i < registers; i += 2) {
        even = fs_max(fs_abs(x[i]), even);
        odd = fs_max(fs_abs(x[i + 1]), odd);
    }
    add_slab(sum, registers, x, rest, largest_lane(fs_max(even, odd)));
}

/* Adds nothing, and returns false, if a factor is too large or too small. */
FS_INLINE bool add_products(fs_exact *sum, size_t registers, const fs_real *x, const fs_real *y) {
    _Alignas(64) fs_real high[SLAB / FS_LANES], low[SLAB / FS_LANES];
    fs_real largest = {0};
    fs_mask unsafe = {0};
    for (size_t i = 0; i < registers; i++) {
        const fs_real a = x[i], b = y[i], product = a * b;
        high[i] = product;
        low[i] = product_error(a, b, product);
        unsafe |= extreme(a) | extreme(b);
        largest = fs_max(fs_abs(product), largest);
    }
    if (fs_any(unsafe))
        return false;
    add_slab(sum, registers, high, high, largest_lane(largest));
    add_slab(sum, registers, low, low, largest_lane(largest) * 0x1p-53);
    return true;
}

static void add_terms(fs_exact *sum, size_t n, const double *x, const double *y) {
    const size_t registers = n / GROUP * 2;
    const fs_real *a = (const fs_real *)x, *b = (const fs_real *)y;
    bool added = true;
    if (!y)
        add_values(sum, registers, a);
    else if (x == y) /* A square then gets a shorter loop. */
        added = add_products(sum, registers, a, a);
    else
        added = add_products(sum, registers, a, b);
    for (size_t i = added ? registers * FS_LANES : 0; i < n; i++)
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
