/* The innermost loop of the normal equations and of the Schur complement. Needs base/simd.h.
 * panels.pxi explains nodes and panels.
 */

typedef struct {
    int count;
    const int* size;   /* of each node */
    const int* first;  /* panel p holds the nodes node[first[p]] up to node[first[p + 1] - 1] */
    const int* node;
    const int* height;
    const int* width;
    const int* start;  /* of each panel in the values */
    /* From use_first[v] on: the panels that hold node v, and its first column in each. */
    const int* use_first;
    const int* use_panel;
    const int* use_column;
} rqs_panels;

#if defined(__GNUC__)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define PREFETCH(p) __builtin_prefetch(p)
#else
#define ALWAYS_INLINE static inline
#define PREFETCH(p) ((void)0)
#endif

/* out += sign L'R for `depth` <= 3 rows. L has a columns, and R as many as fit in `type`. */
#define ADD_COLUMNS(type)                                                                  \
    {                                                                                      \
        type r0 = sign * *(const type*)(R + j), r1 = r0, r2 = r0;                          \
        if (depth > 1) r1 = sign * *(const type*)(R + stride + j);                         \
        if (depth > 2) r2 = sign * *(const type*)(R + 2 * stride + j);                     \
        for (ptrdiff_t i = 0; i < a; i++) {                                                \
            type sum = *(type*)(out + i * ld + j) + L[i] * r0;                             \
            if (depth > 1) sum += L[stride + i] * r1;                                      \
            if (depth > 2) sum += L[2 * stride + i] * r2;                                  \
            *(type*)(out + i * ld + j) = sum;                                              \
        }                                                                                  \
    }

ALWAYS_INLINE void rqs_add_tile(double* out, ptrdiff_t ld, double sign, const double* L,
                                ptrdiff_t a, const double* R, ptrdiff_t b, ptrdiff_t stride,
                                const int depth) {
    ptrdiff_t j = 0;
    for (; j + RQS_LANES <= b; j += RQS_LANES) ADD_COLUMNS(vec)
    for (; j < b; j++) ADD_COLUMNS(double)
}

/* Adds the rows of node v in sign P'P to `out`, whose rows have length ld. The columns of node u
 * begin at where[u]. With `rank`, only nodes from v on are visited, and none of negative rank.
 */
#define GRAM_PARAMETERS                                                               \
    const rqs_panels *P, const double *values, int v, double sign, const int *rank, \
        const int *where, double *out, ptrdiff_t ld
#define GRAM_ARGUMENTS P, values, v, sign, rank, where, out, ld

ALWAYS_INLINE void rqs_gram_loop(GRAM_PARAMETERS) {
    enum { AHEAD = 4, LINE = 8, MOST_FETCHED = 192 };
    const int* size = P->size;
    const ptrdiff_t a = size[v], end = P->use_first[v + 1];
    for (ptrdiff_t k = P->use_first[v]; k < end; k++) {
        /* The panels of a node that many share lie far apart in memory. */
        if (a > 1 && k + 2 * AHEAD < end) {
            int next = P->use_panel[k + AHEAD], last = P->start[next + 1];
            if (last - P->start[next] > MOST_FETCHED) last = P->start[next] + MOST_FETCHED;
            for (ptrdiff_t q = P->start[next]; q < last; q += LINE) PREFETCH(values + q);
            PREFETCH(P->start + P->use_panel[k + 2 * AHEAD]);
        }
        const int p = P->use_panel[k];
        const ptrdiff_t height = P->height[p], width = P->width[p];
        const ptrdiff_t own = P->use_column[k], stop = rank ? own : 0;
        const double *panel = values + P->start[p], *L = panel + own;
        const int* node = P->node + P->first[p + 1];
        if (height == 1 && width == P->first[p + 1] - P->first[p]) {
            /* One row, whose nodes are single columns. */
            const double factor = sign * *L;
            for (ptrdiff_t column = width; column-- > stop;) {
                const int u = *--node;
                if (!rank || rank[u] >= 0) out[where[u]] += factor * panel[column];
            }
            continue;
        }
        for (ptrdiff_t column = width; column > stop;) {
            const int u = *--node;
            const ptrdiff_t b = size[u];
            column -= b;
            if (rank && rank[u] < 0) continue;
            double* tile = out + where[u];
            const double* R = panel + column;
            ptrdiff_t row = 0;
            for (; row + 3 <= height; row += 3)
                rqs_add_tile(tile, ld, sign, L + row * width, a, R + row * width, b, width, 3);
            if (height - row == 2)
                rqs_add_tile(tile, ld, sign, L + row * width, a, R + row * width, b, width, 2);
            else if (height - row == 1)
                rqs_add_tile(tile, ld, sign, L + row * width, a, R + row * width, b, width, 1);
        }
    }
}

/* Follow the choice of instructions that base/simd.h has made. */
#if RQS_LANES > 1 && defined(__x86_64__) && (defined(__clang__) || !defined(_WIN32))
__attribute__((target("avx,fma"))) static void rqs_gram_loop_fma(GRAM_PARAMETERS) {
    rqs_gram_loop(GRAM_ARGUMENTS);
}

static void rqs_add_gram(GRAM_PARAMETERS) {
    if (rqs_dot == rqs_dot_fma) rqs_gram_loop_fma(GRAM_ARGUMENTS);
    else rqs_gram_loop(GRAM_ARGUMENTS);
}
#else
static void rqs_add_gram(GRAM_PARAMETERS) { rqs_gram_loop(GRAM_ARGUMENTS); }
#endif

#undef GRAM_PARAMETERS
#undef GRAM_ARGUMENTS
#undef ADD_COLUMNS
#undef ALWAYS_INLINE
#undef PREFETCH
