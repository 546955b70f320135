/* Choice of instruction set at run time.
 *
 * A source file named *_lanes.c is compiled once per path; every other file is compiled once.
 * A header publishes a kernel of such a file like this:
 *
 *     FS_DECLARE(void, fs_thing, (size_t n, double *out));
 *     #define fs_thing(path, ...) FS_CALL(fs_thing, path, __VA_ARGS__)
 *
 * and the source defines FS_NAME(fs_thing). The caller passes the path, so C keeps no state. */
#ifndef FS_DISPATCH_H
#define FS_DISPATCH_H

/* The kernels rely on infinities, NaNs and the order of their operations. */
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) ||     \
    defined(__NO_SIGNED_ZEROS__) || __FINITE_MATH_ONLY__
#error "fastsim gives wrong results under -ffast-math and its parts. Remove them from CFLAGS."
#endif

typedef enum { FS_BASELINE, FS_AVX2, FS_AVX512 } fs_path;

/* The widest path that this build, this CPU and its operating system all support. */
fs_path fs_best_path(void);

#ifdef FS_X86_PATHS
#define FS_DECLARE(type, name, parameters)                                                         \
    type name##_baseline parameters;                                                               \
    type name##_avx2 parameters;                                                                   \
    type name##_avx512 parameters
#define FS_CALL(name, path, ...)                                                                   \
    ((path) == FS_AVX512 ? name##_avx512                                                           \
     : (path) == FS_AVX2 ? name##_avx2                                                             \
                         : name##_baseline)(__VA_ARGS__)
#else
#define FS_DECLARE(type, name, parameters) type name##_baseline parameters
#define FS_CALL(name, path, ...) ((void)(path), name##_baseline(__VA_ARGS__))
#endif

#if defined(FS_BUILD_AVX512)
#define FS_NAME(name) name##_avx512
#elif defined(FS_BUILD_AVX2)
#define FS_NAME(name) name##_avx2
#else
#define FS_NAME(name) name##_baseline
#endif

/* The widest path's lanes. Workspaces and padded strides are sized by it on every path. */
#define FS_MAX_LANES 8

#endif
