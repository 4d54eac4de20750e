/* A Cholesky factor on CHOLMOD's analysis, with the seam ordered last. See substructuring.py. */
#include <cholmod.h>
#include <petscmat.h>
#include <stdlib.h>
#include <string.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

typedef struct { cholmod_common common; cholmod_factor *L; } Factor;

typedef const char *Flag;
typedef const int *Size;
void dpotrf_(Flag, Size, double *, Size, int *);
void dtrsm_(Flag, Flag, Flag, Flag, Size, Size, const double *, const double *, Size, double *, Size);
void dsyrk_(Flag, Flag, Size, Size, const double *, const double *, Size, const double *, double *, Size);

#define CHECK(call) PetscCallAbort(PETSC_COMM_SELF, call)

/* Count this rank's entries of an AIJ matrix, and write out their places or values if asked to. */
int entries(Mat A, int *rows, int *columns, double *values) {
    Mat blocks[2] = {A, NULL};
    const PetscInt *outside = NULL, *starts, *within;
    const PetscScalar *stored;
    PetscInt low, size, count = 0;
    PetscBool done, shared;
    CHECK(PetscObjectTypeCompare((PetscObject)A, MATMPIAIJ, &shared));
    if (shared) CHECK(MatMPIAIJGetSeqAIJ(A, &blocks[0], &blocks[1], &outside));
    CHECK(MatGetOwnershipRange(A, &low, NULL));
    for (int b = 0; b <= shared; b++) {
        CHECK(MatGetRowIJ(blocks[b], 0, PETSC_FALSE, PETSC_FALSE, &size, &starts, &within, &done));
        for (int i = 0; rows && i < size; i++)
            for (int k = starts[i]; k < starts[i + 1]; k++)
                rows[count + k] = low + i, columns[count + k] = b ? outside[within[k]] : low + within[k];
        CHECK(MatSeqAIJGetArrayRead(blocks[b], &stored));
        if (values) memcpy(values + count, stored, starts[size] * sizeof(double));
        count += starts[size];
        CHECK(MatSeqAIJRestoreArrayRead(blocks[b], &stored));
        CHECK(MatRestoreRowIJ(blocks[b], 0, PETSC_FALSE, PETSC_FALSE, &size, &starts, &within, &done));
    }
    return count;
}

static cholmod_sparse symmetric(int n, int *starts, int *rows) {
    return (cholmod_sparse){.nrow = n, .ncol = n, .nzmax = starts[n], .p = starts, .i = rows, .stype = -1,
                            .itype = CHOLMOD_INT, .xtype = CHOLMOD_PATTERN, .dtype = CHOLMOD_DOUBLE,
                            .sorted = 1, .packed = 1};
}

void release(Factor *f) {
    cholmod_free_factor(&f->L, &f->common);
    cholmod_finish(&f->common);
    free(f);
}

/* Given room for an `order`, CHOLMOD chooses one. Otherwise it keeps that of A. NULL if memory ran out. */
Factor *analyse(int n, int *starts, int *rows, int *order) {
    Factor *f = malloc(sizeof(Factor));
    cholmod_sparse A = symmetric(n, starts, rows);
    cholmod_start(&f->common);
    f->common.supernodal = CHOLMOD_SUPERNODAL, f->common.print = 0;
    /* Few supernodes so small that calling the BLAS costs more than the work, and few padded with zeros. */
    f->common.nrelax[0] = 8, f->common.nrelax[1] = 12, f->common.nrelax[2] = 16;
    if (!order) f->common.nmethods = 1, f->common.postorder = 0, f->common.method[0].ordering = CHOLMOD_NATURAL;
    if (!(f->L = cholmod_analyze(&A, &f->common))) return release(f), NULL;
    if (order) memcpy(order, f->L->Perm, n * sizeof(int));
    return f;
}

/* Factorise a front's first `width` columns, and set the lower triangle of `update` to what they take from the rest. */
static int eliminate(int width, int height, double *panel, double *update) {
    const double one = 1, minus_one = -1, zero = 0;
    int rest = height - width, failure;
    dpotrf_("L", &width, panel, &height, &failure);
    if (failure || !rest) return failure != 0;
    dtrsm_("R", "L", "T", "N", &rest, &width, &one, panel, &height, panel + width, &height);
    dsyrk_("L", "N", &rest, &width, &minus_one, panel + width, &height, &zero, update, &rest);
    return 0;
}

/* Keep just the lower triangle of an update, while it waits for its parent. */
static double *packed(double *update, long size) {
    long end = 0;
    for (long j = 0; j < size; end += size - j++)
        memmove(update + end, update + j * size + j, (size - j) * sizeof(double));
    double *shorter = realloc(update, (end + 1) * sizeof(double));
    return shorter ? shorter : update;
}

/* Add those columns of a child's update that fall from `low` to `high` in the front. `target` starts at `low`. */
static void extend(const double *update, const int *places, long size, int low, int high, double *target, long height) {
    for (long j = 0; j < size && places[j] < high; update += size - ++j) {
        if (places[j] < low) continue;
        double *restrict column = target + (places[j] - low) * height - low;
        for (long i = j; i < size; i++) column[places[i]] += update[i];
    }
}

/* Fill CHOLMOD's supernodes. Its own routine starts an OpenMP team for each pair of them, and takes twice as long. */
static int multifrontal(cholmod_factor *L, const int *starts, const int *rows, const double *values) {
    const int *first = L->super, *row_start = L->pi, *value_start = L->px, count = L->nsuper;
    int *place = calloc(3 * L->n + 2 * count + 1, sizeof(int)), status = 0;
    double **updates = calloc(count + 1, sizeof(double *));
    if (!place || !updates) return free(place), free(updates), -1;
    /* The lists of children count from 1. */
    int *places = place + L->n, *home = places + L->n, *child = home + L->n, *sibling = child + count;
    for (int s = 0; s < count; s++)
        for (int k = first[s]; k < first[s + 1]; k++) home[k] = s;
    for (int s = 0; s < count && !status; s++) {
        const int *row = (int *)L->s + row_start[s];
        const long width = first[s + 1] - first[s], height = row_start[s + 1] - row_start[s], rest = height - width;
        double *panel = memset((double *)L->x + value_start[s], 0, width * height * sizeof(double));
        if (!(updates[s] = malloc((rest * rest + 1) * sizeof(double)))) status = -1;
        for (int i = 0; i < height; i++) place[row[i]] = i;
        for (int k = first[s]; k < first[s + 1]; k++)
            for (int n = starts[k]; n < starts[k + 1]; n++)
                panel[(k - first[s]) * height + place[rows[n]]] = values[n];
        /* The children add to the panel before the elimination, and to the update after it. */
        for (int after = 0; after < 2 && !status; after++) {
            for (int c = child[s] - 1; c >= 0; c = sibling[c] - 1) {
                const int below = row_start[c] + first[c + 1] - first[c], size = row_start[c + 1] - below;
                for (int i = 0; i < size; i++) places[i] = place[((int *)L->s)[below + i]];
                if (after) extend(updates[c], places, size, width, height, updates[s], rest);
                else extend(updates[c], places, size, 0, width, panel, height);
                if (after) free(updates[c]), updates[c] = NULL;
            }
            if (!after) status = eliminate(width, height, panel, updates[s]);
        }
        if (!status) updates[s] = packed(updates[s], rest);
        if (rest) sibling[s] = child[home[row[width]]], child[home[row[width]]] = s + 1;
    }
    for (int s = 0; s < count; s++) free(updates[s]);
    free(place), free(updates);
    return status;
}

/* Returns 0 if A is positive definite, 1 if not, and -1 if memory ran out. `corner` gets the last m by m block of L. */
int factorise(Factor *f, int *starts, int *rows, double *values, int m, double *corner) {
    cholmod_factor *L = f->L;
#ifdef __GLIBC__
    /* Memory peaks here, so give back what setting up, or the last seam, has left on the heap. */
    if (!L->x || m) malloc_trim(0);
#endif
    if (!L->x && !cholmod_change_factor(CHOLMOD_REAL, 1, 1, 1, 1, L, &f->common)) return -1;
    const int status = multifrontal(L, starts, rows, values);
    if (status) return status;
    const int *first = L->super, *row_start = L->pi, *value_start = L->px, *row = L->s, inside = L->n - m;
    for (size_t s = 0; s < L->nsuper; s++) {
        const long height = row_start[s + 1] - row_start[s];
        for (int k = first[s] > inside ? first[s] : inside; k < first[s + 1]; k++)
            for (long i = k - first[s]; i < height; i++)
                corner[(long)(row[row_start[s] + i] - inside) * m + k - inside] =
                    ((double *)L->x)[value_start[s] + (k - first[s]) * height + i];
    }
    return 0;
}

/* Overwrite b with the solution for L, or for its transpose. Returns -1 if memory ran out.
   Most supernodes are so small that CHOLMOD's calls of the BLAS would cost more than these loops. */
int substitute(Factor *f, double *b, int transposed) {
    const cholmod_factor *L = f->L;
    const int *first = L->super, *row_start = L->pi, *value_start = L->px, count = L->nsuper;
    double *restrict x = malloc((L->n + 1) * sizeof(double));
    if (!x) return -1;
    for (int turn = 0; turn < count; turn++) {
        const int s = transposed ? count - 1 - turn : turn, *row = (int *)L->s + row_start[s];
        const long width = first[s + 1] - first[s], height = row_start[s + 1] - row_start[s];
        const double *block = (double *)L->x + value_start[s];
        for (long i = 0; i < height; i++) x[i] = b[row[i]];
        if (transposed)
            for (long k = width - 1; k >= 0; k--) {
                const double *restrict column = block + k * height;
                double known = 0;
                for (long i = k + 1; i < height; i++) known += column[i] * x[i];
                x[k] = (x[k] - known) / column[k];
            }
        else
            for (long k = 0; k < width; k++) {
                const double *restrict column = block + k * height, found = x[k] /= column[k];
                for (long i = k + 1; i < height; i++) x[i] -= column[i] * found;
            }
        for (long i = 0; i < (transposed ? width : height); i++) b[row[i]] = x[i];
    }
    free(x);
    return 0;
}
